"""Decodes a range of items. This is what runs in the DataLoader's workers."""

import bisect
import hashlib
import itertools
import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset

from .errors import reason_for
from .fitting import LARGEST, as_tensor, fitted, tally, to_float
from .rates import converted_item
from .readers.base import Reader
from .sources import InputItems


@dataclass
class Batch:
    """The decoded items of a range, and the names of those that were skipped, with reasons."""

    begin: int
    end: int
    inputs: Tensor | None = None
    names: list[str] = field(default_factory=list)
    labels: list[int] = field(default_factory=list)
    # Each item's target, group and start, if any item of the job has one.
    details: list[tuple[float | None, str, int | None]] = field(default_factory=list)
    fitting: Counter[str] = field(default_factory=Counter)
    skipped: list[dict[str, str]] = field(default_factory=list)
    # What reading left out or changed, each with the first file that it happened to.
    losses: dict[str, str] = field(default_factory=dict)
    digests: list[bytes] = field(default_factory=list)

    def pin_memory(self) -> "Batch":
        self.inputs = None if self.inputs is None else self.inputs.pin_memory()
        return self


class Batches(Dataset[Batch]):
    """A Dataset that is indexed by a `(begin, end)` range of items, and gives their `Batch`."""

    def __init__(self, source: InputItems, fit: str) -> None:
        self._readers, self._target, self._fit = source.readers, source.form, fit
        self._has_details = source.has_details()
        self._hashes, self._labels = source.stamps is None, source.labels
        self._starts = [0, *itertools.accumulate(reader.count for reader in self._readers)]
        self._open = self._readers[0]

    def __getitem__(self, span: tuple[int, int]) -> Batch:
        batch, (position, end) = Batch(*span), span
        parts: list[Tensor] = []
        while position < end:
            k = bisect.bisect_right(self._starts, position) - 1
            reader, start = self._readers[k], self._starts[k]
            if reader is not self._open:
                self._open.close()
                self._open = reader
            stop = min(end, self._starts[k + 1])
            parts += self._read(reader, range(position - start, stop - start), start, batch)
            while reader.losses:
                batch.losses.setdefault(reader.losses.pop(0), reader.name)
            position = stop
        if len({part.dtype for part in parts}) > 1:
            parts = [to_float(part) for part in parts]
        batch.inputs = torch.cat(parts) if parts else None
        return batch

    def _read(self, reader: Reader, indices: range, start: int, batch: Batch) -> list[Tensor]:
        """Decode some of a reader's items, and record their names and labels in `batch`.

        `start` is the index, in the whole job, of the reader's first item.
        """
        labels = None if self._labels is None else self._labels[start : start + reader.count]
        if labels is not None and (whole := self._read_at_once(reader, indices)) is not None:
            batch.names += map(reader.name_of, indices)
            batch.labels += labels[indices.start : indices.stop].tolist()
            batch.details += [_details(reader, k) for k in indices if self._has_details]
            batch.fitting["samples"] += len(indices) * math.prod(self._target.size)
            return [whole]
        parts = []
        for index in indices:
            try:
                item = converted_item(reader, index, self._target)
                x = fitted(item, self._target, self._fit).contiguous()
                details = [_details(reader, index)] if self._has_details else []
            except MemoryError:
                raise
            except Exception as error:  # Decoders and datasets raise every kind.
                batch.skipped.append({"name": reader.name_of(index), "reason": reason_for(error)})
                continue
            parts.append(x[None])
            batch.details += details
            batch.fitting.update(tally(item.shape[1:], self._target.size, self._fit))
            batch.names.append(reader.name_of(index))
            batch.labels.append(reader.label_of(index) if labels is None else int(labels[index]))
            if self._hashes:
                described = ascii((batch.names[-1], batch.labels[-1])).encode()
                batch.digests.append(hashlib.sha256(described + x.numpy().tobytes()).digest())
        return parts

    def _read_at_once(self, reader: Reader, indices: range) -> Tensor | None:
        """Read the items in one call. Return None if any is broken or needs conversion."""
        if len(indices) == 1 or not reader.is_uniform:
            return None
        form, target = reader.form(), self._target
        if form._replace(rate=form.rate or target.rate) != target or reader.scales is not None:
            return None
        try:
            many = reader.read_many(indices.start, indices.stop)
        except Exception:
            return None
        if many is None or many.shape[1] != self._target.channels:
            return None
        if many.dtype != np.uint8 and not np.abs(many).max() <= LARGEST:
            return None
        return as_tensor(many).contiguous()


def _details(reader: Reader, index: int) -> tuple[float | None, str, int | None]:
    group = reader.group_of(index) or reader.recording_of(index)
    return reader.target_of(index), group, reader.start_of(index)
