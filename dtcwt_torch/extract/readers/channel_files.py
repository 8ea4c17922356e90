"""Reads a folder with a table for each channel, as the UCI HAR data set has its signals."""

import dataclasses
from pathlib import Path

from ..errors import AmbiguousInputError, some
from ..kinds import ChannelFolder
from ..labels import lists
from ..labels.details import groups_from, names_of
from ..settings import Settings
from .base import Reader
from .combined import Channels
from .keys import matches
from .tables.reader import TableReader


def channel_files_reader(name: str, root: Path, files: ChannelFolder, settings: Settings) -> Reader:
    by_name = {Path(path).name: root / path for path in files.channels}
    chosen = list(by_name) if settings.key is None else matches(settings.key, list(by_name))
    if not chosen:
        raise AmbiguousInputError(f"its channels are {some([*by_name], 12)}; name some with key")
    plain = {"layout": "NL", "drop_columns": "none", "label_column": "none"}
    own = dataclasses.replace(settings, **plain, target_column=None, group_column=None)  # type: ignore[arg-type]
    parts: list[Reader] = [TableReader(file, path=by_name[file], settings=own) for file in chosen]
    reader = Channels(name, parts=parts)
    reader.rules = [f"each of {some(chosen, 12)} is a channel, and each row an item (key)"]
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
