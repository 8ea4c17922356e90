"""Reads tables of signals, as spreadsheets, loggers and people write them."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...errors import check_limit
from ...labels.classes import Labels
from ...labels.details import names_of
from ...labels.runs import Runs
from ...settings import Settings
from ..base import Form, Reader
from . import syntax
from .blocks import Block, ParsedTable, Table
from .cells import ArffTable, ParquetTable, TextTable
from .roles import sort_columns


@dataclass
class TableReader(Reader):
    path: Path = field(kw_only=True)
    settings: Settings = field(kw_only=True)

    def __post_init__(self) -> None:
        self._table = ParsedTable(table := self._opened())
        if isinstance(table, TextTable) and table.footer is not None:
            self.rules.append(f"a last row that starts with {table.footer!r} is left out")
        roles, survey = sort_columns(self._table, self.settings), self._table.survey
        self._layout, self._target = roles.layout, roles.target
        self._samples = np.array(roles.samples)
        self._lengths = survey.length[self._samples]
        sizes = dict(zip(self._layout, (survey.rows, len(self._samples)), strict=True))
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

    def _opened(self) -> Table:
        if kind := {".parquet": ParquetTable, ".arff": ArffTable}.get(self.path.suffix.lower()):
            return kind(self.path)  # type: ignore[return-value]
        found = syntax.detect(self.path, self.settings.delimiter, self.settings.header)
        if found.heading:
            self.rules.append(f"a table's numbers start after line {found.heading} (header)")
        return TextTable(self.path, found)

    def _by_item_or_time(self, runs: Runs | None) -> tuple[Labels | None, Runs | None]:
        if runs is None or self._layout == "NL":
            return runs and runs.by_sample(), None
        if self.settings.window is not None and self._layout != "CL":
            return None, runs
        return runs.labels._replace(codes=np.full(self.count, runs.labels.codes.max())), None

    def form(self) -> Form:
        return self._form

    def length_of(self, index: int, target: Form) -> int:
        if self._layout in ("NL", "CL"):
            return self.read(index, target).shape[-1]
        return int(self._lengths[index] if self._layout == "LN" else self._lengths.max())

    def read(self, index: int, target: Form) -> np.ndarray:
        if self._layout == "NL":
            return _unpadded(self._row(index)[None])
        if self._layout == "CL":
            return _unpadded(np.stack([self._row(k) for k in range(self._form.channels)]))
        return _unpadded(self._down(index, slice(None), is_whole=True))

    def read_span(self, index: int, span: slice, target: Form) -> np.ndarray | None:
        return None if self._layout in ("NL", "CL") else self._down(index, span, is_whole=False)

    def read_many(self, begin: int, end: int) -> np.ndarray | None:
        if self._layout != "NL":
            return None
        parts = []
        for block, rows in self._table.pieces(slice(begin, end)):
            if not self._are_whole(block.lengths[rows], block).all():
                return None
            parts.append(_single(block.values[rows][:, self._samples]))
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
        return _single(values)

    def _down(self, index: int, span: slice, is_whole: bool) -> np.ndarray:
        """The columns of an item. In a whole one, those that end early are padded with NaN."""
        own = slice(index, index + 1) if self._layout == "LN" else slice(None)
        columns, lengths, parts, first = self._samples[own], self._lengths[own], [], 0
        for block, rows in self._table.pieces(span):
            for row in np.flatnonzero(block.lengths[rows] > block.values.shape[1]):
                raise ValueError(_wrong_length(block, rows.start + row))
            parts.append(_single(block.values[rows][:, columns]))
            is_bad = np.isnan(parts[-1])
            if is_whole and is_bad.any():
                is_inside = (first + np.arange(len(is_bad))[:, None] < lengths) | (lengths == 0)
                is_bad = (is_bad & is_inside) | block.is_text[rows][:, columns]
            for column, row in np.argwhere(is_bad.T) if is_bad.any() else ():
                raise ValueError(_not_a_number(block, rows.start + row, columns[column]))
            first += len(is_bad)
        return np.concatenate(parts).T


def _single(values: np.ndarray) -> np.ndarray:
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
