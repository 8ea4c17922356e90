"""Reads a folder with a table for each channel, as the UCI HAR data set has its signals."""

import dataclasses
from pathlib import Path
from typing import Any

from ..errors import AmbiguousInputError, abbreviated_list
from ..kinds import ChannelFolder
from ..labels import lists
from ..labels.details import groups_from, names_of
from ..settings import Settings
from .base import Channel, Reader
from .combined import Channels
from .keys import dropped_indices, picked_indices
from .tables.reader import TableReader


def channel_files_reader(name: str, root: Path, files: ChannelFolder, settings: Settings) -> Reader:
    by_name = {Path(path).name: root / path for path in files.channels}
    # A channel has one name in every split, so body_acc_x_train.txt is body_acc_x.
    channels = {file: file.rpartition("_")[0] for file in by_name}
    chosen, dropped = list[int](), set[int]()
    for names in (list(by_name), list(channels.values())):
        chosen = chosen or picked_indices(settings.key, names)
        dropped |= dropped_indices(settings, names)
    chosen_files = [list(by_name)[k] for k in chosen if k not in dropped]
    if not chosen_files:
        raise AmbiguousInputError(
            f"its channels are {abbreviated_list([*by_name], 12)}; name some with key"
        )
    plain: dict[str, Any] = {"layout": "NL", "drop_columns": "none", "label_column": "none"}
    own = dataclasses.replace(settings, **plain, key=None, target_column=None, group_column=None)
    parts: list[Reader] = [TableReader(f, path=by_name[f], settings=own) for f in chosen_files]
    reader = Channels(name, channels=[Channel(channels[f]) for f in chosen_files], parts=parts)
    reader.used_settings -= plain.keys()
    reader.used_settings |= {"key", "drop_columns"} if dropped else {"key"}
    reader.rules = [
        f"each of {abbreviated_list(chosen_files, 12)} is a channel, and each row an item (key)"
    ]
    if settings.labels is None:
        path = root / files.labels
        reader.labels = lists.in_order(lists.values_in(path), reader.count, path.name)
        if reader.labels is None:
            raise AmbiguousInputError(f"{path.name} does not have {reader.count} labels")
    if files.subjects is not None:
        groups = names_of(groups_from(lists.values_in(root / files.subjects), files.subjects))
        if len(groups) != reader.count:
            raise AmbiguousInputError(f"{files.subjects} does not have {reader.count} subjects")
        reader.groups = groups
        reader.rules.append(f"groups come from {Path(files.subjects).name}")
    return reader
