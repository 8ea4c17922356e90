"""A picture of the bands of one file."""

import dataclasses
from pathlib import Path

from matplotlib.figure import Figure

from .. import plot
from .batches import Batches
from .fitting import to_float
from .settings import Settings, make_transform
from .sources import common_form, find


def save_picture(path: Path, out: Path, settings: Settings) -> None:
    """Of an array or table, the first item."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder; give one file")
    if out.exists() and path.exists() and out.samefile(path):
        raise ValueError(f"the picture would replace {path}; give another name")
    source = find(path, settings)
    form = common_form(source, settings)
    if len(form.size) == 3:
        raise ValueError(f"{path} holds volumes, and only 1D and 2D can be shown")
    batch = Batches(source, form, settings.fit)[0, 1]
    if batch.inputs is None:
        raise ValueError("{name}: {reason}".format(**batch.skipped[0]))
    if settings.levels is None and len(form.size) == 1 and settings.transform != "packet":
        settings = dataclasses.replace(
            settings, levels=min(max(form.size[0].bit_length() - 4, 1), 10)
        )
    pyramid = make_transform(settings, len(form.size))(to_float(batch.inputs))
    figure = Figure(figsize=(12, 7), layout="constrained")
    plot.pyramid(pyramid, figure.subplots()).set_title(
        f"{path.name}\n{pyramid.origin}", parse_math=False
    )
    figure.savefig(out, dpi=100)
