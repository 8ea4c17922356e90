"""Reads the .ts and ARFF files of the UCR and UEA archives, whose items have channels."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..errors import AmbiguousInputError, check_limit
from ..labels.classes import declared
from ..labels.details import targets_from
from ..settings import Settings
from ..spool import Spool
from .base import Form, Reader
from .tables.arff import loaded_arff, texts_of
from .tables.syntax import opened

_MISSING = ("?", "nan")


@dataclass
class SeriesReader(Reader):
    """Base class for formats that are parsed whole, into a temporary file of signals.

    A subclass implements `_parse`, which passes each item to `_add` and returns the text of each
    item's class or target.
    """

    path: Path = field(kw_only=True)
    settings: Settings = field(kw_only=True)
    is_uniform = False

    def __post_init__(self) -> None:
        self._are_targets = False
        self._classes: Sequence[str] = ()  # Those that the header declares.
        self._spool: Spool | None = None
        cells = self._parsed()
        self.count, origin = len(self._items), f"the last field of {self.path.suffix} files"
        if not self.count:
            raise ValueError("it has no signals")
        if cells and (self._are_targets or self.settings.target_column is not None):
            self.targets = targets_from(cells, origin)
        elif cells and self.settings.label_column != "none":
            self.labels = declared(cells, self._classes, origin)

    def _parsed(self) -> list[str]:
        self._items: list[tuple[slice, Form] | str] = []
        self._spool = Spool()
        return self._parse()

    def _parse(self) -> list[str]:
        raise NotImplementedError

    def _add(self, channels: list[np.ndarray], where: str) -> None:
        """Store an item less its trailing NaN padding, or else the reason that it is unusable."""
        assert self._spool is not None
        ends = [np.flatnonzero(np.append(True, ~np.isnan(channel)))[-1] for channel in channels]
        channels = [channel[:end] for channel, end in zip(channels, ends, strict=True)]
        if len(set(ends)) != 1 or not ends[0]:
            return self._items.append(
                f"{where} has channels of {sorted(set(map(int, ends)))} samples"
            )
        if any(np.isnan(channel).any() for channel in channels):
            return self._items.append(f"{where} has missing values")
        with np.errstate(over="ignore"):
            place = self._spool.append(np.array(channels).astype(np.float32).tobytes())
        self._items.append((place, Form(len(channels), (int(ends[0]),))))

    def _item(self, index: int) -> tuple[slice, Form]:
        if isinstance(item := self._items[index], str):
            raise ValueError(item)
        return item

    def form_of(self, index: int) -> Form:
        return self._item(index)[1]

    def read(self, index: int, target: Form) -> np.ndarray:
        place, form = self._item(index)
        if self.settings.window is None:
            check_limit(form.channels * form.size[0], self.settings.max_values)
        if self._spool is None:
            self._parsed()
        assert self._spool is not None
        return np.frombuffer(self._spool.view()[place], np.float32).reshape(form.channels, -1)

    def name_of(self, index: int) -> str:
        return f"{self.name}[{index}]"

    def close(self) -> None:
        self._spool = None


@dataclass
class TsReader(SeriesReader):
    """Reads a .ts file: tags, then @data, then a line for each item.

    A line has the channels, separated by colons, and then the class. It is parsed here because the
    libraries for the format hold NumPy and scikit-learn to narrow ranges of releases.
    """

    def _parse(self) -> list[str]:
        tags: dict[str, str] = {}
        cells = []
        with opened(self.path) as file:
            for number, line in enumerate(file, start=1):
                line = line.strip().strip("\x1a")
                if not line or line.startswith(("#", "%")):
                    continue
                if "@data" not in tags:
                    self._note_tag(line, number, tags)
                    continue
                fields = line.split(":")
                if "true" in (tags.get("@classlabel"), tags.get("@targetlabel")):
                    cells.append(fields.pop().strip() if len(fields) > 1 else "")
                try:
                    self._add([_numbers(text) for text in fields], f"line {number}")
                except ValueError as error:
                    self._items.append(f"line {number}: {str(error)[:100]}")
                if cells and len(line.split(":", 1)) == 1:
                    self._items[-1] = f"line {number} has no label"
        self._are_targets = tags.get("@targetlabel") == "true"
        return cells

    def _note_tag(self, line: str, number: int, tags: dict[str, str]) -> None:
        if not line.startswith("@"):
            raise ValueError(
                f"line {number} is no tag, and comes before @data; it is no .ts data set"
            )
        name, value, *_ = *line.lower().split(), ""
        tags[name] = value
        if name == "@classlabel":
            self._classes = line.split()[2:]
        if tags.get("@timestamps") == "true":
            raise ValueError(
                "its samples have time stamps; resample them evenly, and save it without"
            )


def _numbers(text: str) -> np.ndarray:
    cells = [cell.strip() for cell in text.split(",")]
    return np.array([np.nan if cell.lower() in _MISSING else float(cell) for cell in cells])


@dataclass
class RelationalArffReader(SeriesReader):
    """Reads an ARFF file whose first attribute is relational, with a row for each channel."""

    def _parse(self) -> list[str]:
        rows, header = loaded_arff(self.path)
        first, *others = header.names()
        if header.types()[0] != "relational" or len(others) > 1:
            raise AmbiguousInputError("it should have one relational attribute, and then the class")
        for number, row in enumerate(rows[first], start=1):
            self._add([np.array(channel.tolist(), float) for channel in row], f"item {number}")
        self._are_targets = bool(others) and header.types()[1] == "numeric"
        cells = texts_of(rows[others[0]]) if others else []
        self._classes = [cell for cell in set(cells) if cell != "?"]
        return cells


def arff_reader(name: str, path: Path, settings: Settings) -> Reader:
    """Return a reader for an ARFF file.

    A file with no relational attribute is a table. By default its last column has the classes, if
    that column is nominal.
    """
    from .tables.reader import TableReader  # Arrow is slow to import.

    nominal = None
    with opened(path) as file:
        for words in (line.lower().split() for line in file if line.lstrip().startswith("@")):
            if words[0] == "@data":
                break
            if words[0] == "@attribute" and words[-1] == "relational":
                return RelationalArffReader(name, path=path, settings=settings)
            if words[0] == "@attribute":
                nominal = -1 if words[-1].endswith("}") else None
    is_free = (
        settings.label_column is None and settings.target_column is settings.group_column is None
    )
    own = dataclasses.replace(settings, label_column=nominal) if is_free else settings
    return TableReader(name, path=path, settings=own)
