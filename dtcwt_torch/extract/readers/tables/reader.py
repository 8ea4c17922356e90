"""Reads tables of signals, as spreadsheets, loggers and people write them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...clocks import UnusableTimesError
from ...errors import check_limit
from ...labels.classes import Labels
from ...labels.details import names_of
from ...labels.runs import Runs
from ...settings import Settings
from ...units import name_and_unit
from ..base import Channel, Form, Reader
from ..recordings import plain_rate
from . import syntax
from .blocks import Block, ParsedTable, Table
from .cells import ArffTable, ParquetTable, TextTable
from .roles import columns_of_codes, sort_columns
from .times import clock_of

_TYPED_TABLES: dict[str, Callable[[Path], Table]] = {".parquet": ParquetTable, ".arff": ArffTable}


@dataclass
class TableReader(Reader):
    path: Path = field(kw_only=True)
    settings: Settings = field(kw_only=True)

    def __post_init__(self) -> None:
        table, width = self._opened()
        self._table = ParsedTable(table, columns_of_codes(table.names, width, self.settings))
        if isinstance(table, TextTable) and table.footer is not None:
            self.rules.append(f"a last row that starts with {table.footer!r} is left out")
        roles, stats = sort_columns(self._table, self.settings), self._table.stats
        self._layout, self._target = roles.layout, roles.target
        self._samples = np.array(roles.samples)
        self._lengths = stats.length[self._samples]
        sizes = dict(zip(self._layout, (stats.rows, len(self._samples)), strict=True))
        self.count, self._form = sizes.get("N", 1), Form(sizes.get("C", 1), (sizes["L"],))
        self.labels, self.label_runs = self._by_item_or_time(roles.labels)
        groups, self.group_runs = self._by_item_or_time(roles.groups)
        self.groups = groups and names_of(groups)
        if self._target is not None and self._layout == "NL":
            self.targets = self._table.values(self._target)
        if self.settings.window is None:
            check_limit(self._form.channels * sizes["L"], self.settings.max_values)
        self.rules += roles.rules
        self.doubts += roles.doubts
        self.used_settings |= {"layout", "key", "drop_columns", "label_column"}
        self.is_converted = self.settings.key is not None
        if self.has_rows_of_time():
            self._name_the_channels()
            self._find_the_clock(roles.times)

    def _opened(self) -> tuple[Table, int]:
        """The table, and its width."""
        if kind := _TYPED_TABLES.get(self.path.suffix.lower()):
            table = kind(self.path)
            return table, len(table.names)
        found = syntax.detect(self.path, self.settings)
        if found.heading:
            self.rules.append(
                f"a table's numbers start after line {found.heading} (header, skip_rows)"
            )
        self.doubts += found.doubts
        self.used_settings |= {"delimiter", "header", "skip_rows", "decimal"}
        return TextTable(self.path, found), found.width

    def has_rows_of_time(self) -> bool:
        return self._layout in ("LC", "LN")

    def _heading(self, column: int) -> str:
        """A column's name, followed by its unit if a row of units gives one."""
        name, unit = (
            cells[column] if column < len(cells) else ""
            for cells in (self._table.names, self._table.units)
        )
        return f"{name} ({unit})" if name and unit and not name_and_unit(name)[1] else name

    def _name_the_channels(self) -> None:
        headings = [self._heading(column) for column in self._samples]
        if self.count > 1 or not all(headings):
            return
        self.channels = [Channel(*name_and_unit(heading)) for heading in headings]
        # In "EMG (left)" beside "EMG (right)", the brackets hold no unit.
        if len({channel.name for channel in self.channels}) < len(set(headings)):
            self.channels = [Channel(heading) for heading in headings]

    def keep_channels(self, numbers: list[int]) -> None:
        super().keep_channels(numbers)
        self._samples, self._lengths = self._samples[numbers], self._lengths[numbers]
        self._form = self._form._replace(channels=len(numbers))

    def _find_the_clock(self, columns: list[int]) -> None:
        """Set the clock from the first of `columns` that gives one, preferring a known unit."""
        clocks, doubts = [], []
        for column in columns:
            heading = self._heading(column)
            called = repr(heading) if heading else column
            try:
                if clock := clock_of(self._table, column, heading, self.settings.time_unit):
                    clocks.append((clock, called))
            except UnusableTimesError as error:
                doubts.append(
                    f"the times in column {called} {error}, so it has no sample rate, and its rows "
                    "were read as they stand; give it even times, or give time_column = none"
                )
        if not clocks:
            self.doubts += doubts[:1]
            return
        self.clock, called = max(clocks, key=lambda found: found[0].is_in_seconds)
        self.has_times = True
        self.used_settings |= {"time_column", "time_unit"}
        self.rules.append(f"column {called} gives the times (time_column, time_unit)")

    def _by_item_or_time(self, runs: Runs | None) -> tuple[Labels | None, Runs | None]:
        """Turn runs of rows into (a label for each item, None), or (None, runs) for windows."""
        if runs is None or self._layout == "NL":
            return runs and runs.by_sample(), None
        if self.settings.window is not None and self._layout != "CL":
            return None, runs
        return runs.labels._replace(codes=np.full(self.count, runs.labels.codes.max())), None

    def form(self) -> Form:
        if self.clock is None or not self.clock.is_in_seconds:
            return self._form
        return self._form._replace(rate=plain_rate(self.clock.rate))

    def length_of(self, index: int) -> int:
        if not self.has_rows_of_time():
            return self.read(index, self._form).shape[-1]
        return int(self._lengths[index] if self._layout == "LN" else self._lengths.max())

    def read(self, index: int, target: Form) -> np.ndarray:
        if self._layout == "NL":
            return _unpadded(self._row(index)[None])
        if self._layout == "CL":
            return _unpadded(np.stack([self._row(k) for k in range(self._form.channels)]))
        return _unpadded(self._read_columns(index, slice(None), is_whole=True))

    def read_span(self, index: int, span: slice) -> np.ndarray | None:
        return self._read_columns(index, span, is_whole=False) if self.has_rows_of_time() else None

    def pieces(self, index: int, span: slice | None, target: Form) -> Iterator[np.ndarray]:
        """Yield a signal in pieces. In a span a bad cell is NaN, and spoils only nearby windows."""
        if span is None:
            yield self.read(index, target)
            return
        columns = self._samples[index : index + 1] if self._layout == "LN" else self._samples
        for block, rows in self._table.pieces(span):
            values = _as_float32(block.values[rows][:, columns])
            values[block.lengths[rows] > block.values.shape[1]] = np.nan
            yield values.T

    def read_many(self, begin: int, end: int) -> np.ndarray | None:
        if self._layout != "NL":
            return None
        parts = []
        for block, rows in self._table.pieces(slice(begin, end)):
            if not self._are_whole(block.lengths[rows], block).all():
                return None
            parts.append(_as_float32(block.values[rows][:, self._samples]))
        return np.concatenate(parts)[:, None]

    def name_of(self, index: int) -> str:
        return f"{self.name}[{index}]" if "N" in self._layout else self.name

    def has_targets(self) -> bool:
        return super().has_targets() or self._target is not None

    def target_of(self, index: int, span: slice = slice(None)) -> float | None:
        if self.targets is not None or self._target is None:
            return super().target_of(index)
        values = self._table.values(self._target, slice(None) if self._layout == "CL" else span)
        return float(np.nanmean(values)) if np.isfinite(values).any() else None

    def close(self) -> None:
        self._table.close()

    def _are_whole(self, lengths: np.ndarray, block: Block) -> np.ndarray:
        """Whether rows of these lengths reach the last sample, and are no wider than the table."""
        return (self._samples[-1] < lengths) & (lengths <= block.values.shape[1])

    def _row(self, index: int) -> np.ndarray:
        ((block, rows),) = self._table.pieces(slice(index, index + 1))
        row = rows.start
        if not self._are_whole(block.lengths[row], block):
            raise ValueError(_wrong_length(block, row))
        values = block.values[row, self._samples]
        is_missing = np.isnan(values)
        is_padding = np.logical_and.accumulate(is_missing[::-1])[::-1] & ~is_missing.all()
        for bad in np.flatnonzero(block.is_text[row, self._samples] | (is_missing & ~is_padding)):
            raise ValueError(_not_a_number(block, row, self._samples[bad]))
        return _as_float32(values)

    def _read_columns(self, index: int, span: slice, is_whole: bool) -> np.ndarray:
        """Read a span of rows from an item's columns, as (channels, samples).

        A cell that is not a number raises, but with `is_whole` a column may end early, in NaN.
        """
        own = slice(index, index + 1) if self._layout == "LN" else slice(None)
        columns, lengths, parts, first = self._samples[own], self._lengths[own], [], 0
        for block, rows in self._table.pieces(span):
            for row in np.flatnonzero(block.lengths[rows] > block.values.shape[1]):
                raise ValueError(_wrong_length(block, rows.start + row))
            parts.append(_as_float32(block.values[rows][:, columns]))
            is_bad = np.isnan(parts[-1])
            if is_whole and is_bad.any():
                is_inside = (first + np.arange(len(is_bad))[:, None] < lengths) | (lengths == 0)
                is_bad = (is_bad & is_inside) | block.is_text[rows][:, columns]
            for column, row in np.argwhere(is_bad.T) if is_bad.any() else ():
                raise ValueError(_not_a_number(block, rows.start + row, columns[column]))
            first += len(is_bad)
        return np.concatenate(parts).T


def _as_float32(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return values.astype(np.float32)


def _unpadded(signals: np.ndarray) -> np.ndarray:
    """Cut after the last sample of the longest channel. Shorter ones end in zeros."""
    is_missing = np.isnan(signals)
    return np.where(is_missing, 0, signals)[:, : (~is_missing).sum(1).max()]


def _wrong_length(block: Block, row: int) -> str:
    found, width = block.lengths[row], block.values.shape[1]
    return f"line {block.lines[row]} has {found} cells, and the table has {width}"


def _not_a_number(block: Block, row: int, column: int) -> str:
    cell = block.cell(row, column)
    what = "not finite" if cell.lower() == "nan" else "not a number"
    return f"line {block.lines[row]} has {cell!r} in column {column}, which is {what}"
