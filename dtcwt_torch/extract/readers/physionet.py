"""Reads WFDB records, as PhysioNet publishes them, with wfdb: (value - baseline) / gain."""

import bisect
import itertools
import re
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..clocks import Clock
from ..errors import import_optional, reading_as
from ..labels.annotations import Annotations
from ..settings import Settings
from ..units import conversion_factor
from .base import SAMPLES_IN_A_PIECE, Channel, Reader
from .recordings import Recording, plain_rate

_COMPRESSED, _DIFFERENCES = ("508", "516", "524"), "8"


@reading_as("WFDB")
def wfdb_reader(name: str, path: Path, settings: Settings) -> Reader:
    """Return a reader for the record whose header is `path`. Missing samples are read as NaN."""
    header = _header(path)
    kind = _SegmentedRecord if hasattr(header, "n_seg") else _Record
    return kind(name, path=path, settings=settings)


@reading_as("WFDB annotations")
def wfdb_annotations(path: Path, rate: float, wants_events: bool) -> Annotations | None:
    """Read a WFDB annotation file's rhythms, each of which lasts until the next.

    With `wants_events`, or if there are no rhythms, read the beats and other marks instead. A file
    that has only rhythms always gives those.
    """
    found = import_optional("wfdb", "WFDB annotations").rdann(_record_name(path), path.suffix[1:])
    onsets = found.sample / (found.fs or rate)
    notes = [(note or "").strip("\0 ") for note in found.aux_note]
    # Other marks, such as those of ST episodes, also have notes that open with a bracket.
    marks = zip(found.symbol, notes, strict=True)
    is_rhythm = np.array([symbol == "+" and note[:1] == "(" for symbol, note in marks], bool)
    origin = f"the {path.suffix} files"
    if is_rhythm.any() and (not wants_events or is_rhythm.all()):
        names = [note[1:] for note in itertools.compress(notes, is_rhythm)]
        durations = np.diff(onsets[is_rhythm], append=np.inf)
        return Annotations.of(onsets[is_rhythm], durations, names, origin)
    # A comment's class is its text, as in files of sleep stages.
    names = [
        note if symbol == '"' else str(symbol)
        for symbol, note, rhythm in zip(found.symbol, notes, is_rhythm, strict=True)
        if not rhythm
    ]
    return (
        Annotations.of(onsets[~is_rhythm], np.zeros(len(names)), names, origin) if names else None
    )


def _record_name(path: Path) -> str:
    """Return wfdb's name for a record: an absolute path, which it cannot mistake for a URL."""
    return str(path.absolute().with_suffix(""))


def _header(path: Path) -> Any:
    return import_optional("wfdb", "WFDB records").rdheader(_record_name(path))


def _channels_of(header: Any) -> list[Channel]:
    if not header.n_sig:
        raise ValueError("it has no samples")
    return [
        Channel(name or str(k), header.units[k], plain_rate(header.fs * header.samps_per_frame[k]))
        for k, name in enumerate(header.sig_name)
    ]


class _Segment:
    """One header and its files of samples. A frame has one or more samples of each channel."""

    def __init__(self, path: Path) -> None:
        self.path, self._header = path, _header(path)
        self.channels = _channels_of(self._header)
        # Format 8 stores differences. These are each channel's sums of them before each piece.
        self._sums: dict[int, list[float]] = {}
        self._whole: list[np.ndarray] | None = None
        for k, name in enumerate(self._header.file_name):
            least = (self._header.sig_len or 0) * self._header.samps_per_frame[k]
            file = path.parent / name
            if (
                self._header.fmt[k] not in _COMPRESSED
                and file.exists()
                and least > file.stat().st_size
            ):
                raise ValueError(f"{name} is shorter than its header says")
        self._frames = self._header.sig_len or (
            len(self._read_whole()[0]) // self._header.samps_per_frame[0]
        )

    def samples_in(self, number: int) -> int:
        return self._frames * self._header.samps_per_frame[number]

    def samples(self, numbers: list[int], span: slice) -> np.ndarray:
        if not self._header.sig_len:
            return np.stack([self._read_whole()[k][span] for k in numbers], dtype=np.float32)
        per_frame = self._header.samps_per_frame[numbers[0]]
        first, last = span.start // per_frame, -(-span.stop // per_frame)
        sums = [0.0] * len(numbers)
        if any(self._header.fmt[k] == _DIFFERENCES for k in numbers):
            first -= first % SAMPLES_IN_A_PIECE
            sums = [self._sum_before(k, first // SAMPLES_IN_A_PIECE) for k in numbers]
        own = slice(span.start - first * per_frame, span.stop - first * per_frame)
        parts = zip(self._read(numbers, first, last), sums, strict=True)
        return np.stack([signal[own] + before for signal, before in parts], dtype=np.float32)

    def _sum_before(self, number: int, piece: int) -> float:
        """Return the offset that corrects a format 8 channel read from the start of `piece`.

        wfdb adds a span's differences to the record's first value, and so misses all the
        differences before the span.
        """
        header, sums = self._header, self._sums.setdefault(number, [0.0])
        if header.fmt[number] != _DIFFERENCES:
            return 0.0
        initial = ((header.init_value[number] or 0) - header.baseline[number]) / header.adc_gain[
            number
        ]
        while len(sums) <= piece:
            stop = len(sums) * SAMPLES_IN_A_PIECE
            (signal,) = self._read([number], stop - SAMPLES_IN_A_PIECE, stop)
            sums.append(sums[-1] + signal[-1] - initial)
        return sums[piece]

    def _read(self, numbers: list[int], first: int, last: int) -> list[np.ndarray]:
        read, name = import_optional("wfdb", "").rdrecord, _record_name(self.path)
        return read(name, first, last, numbers, smooth_frames=False).e_p_signal

    def _read_whole(self) -> list[np.ndarray]:
        """Read every channel of a record whose header gives no length.

        The header may give a length of 0, which wfdb cannot read, so a copy without it is read.
        """
        if self._whole is None:
            with tempfile.TemporaryDirectory() as folder:
                for name in set(self._header.file_name):
                    shutil.copyfile(self.path.parent / name, Path(folder, Path(name).name))
                text = self.path.read_bytes()
                first = re.search(rb"(?m)^[ \t]*[^#\s].*$", text)
                assert first is not None
                header = Path(folder, self.path.name)
                header.write_bytes(b" ".join(first[0].split()[:3]) + text[first.end() :])
                record = import_optional("wfdb", "").rdrecord(
                    _record_name(header), smooth_frames=False
                )
            self._whole = record.e_p_signal
        return self._whole

    def close(self) -> None:
        self._whole = None


@dataclass
class _Record(Recording):
    def __post_init__(self) -> None:
        self._segment = _Segment(self.path)
        self.choose_channels(self._segment.channels)

    def samples_in(self, number: int) -> int:
        return self._segment.samples_in(number)

    @reading_as("WFDB")
    def samples(self, numbers: list[int], span: slice) -> np.ndarray:
        return self._segment.samples(numbers, span)

    def close(self) -> None:
        self._segment.close()


@dataclass
class _SegmentedRecord(Recording):
    """A record in segments. One that is empty, or that lacks a chosen channel, is a pause."""

    def __post_init__(self) -> None:
        header = _header(self.path)
        starts = np.cumsum([0, *header.seg_len]) / header.fs
        listed = zip(header.seg_name, header.seg_len, starts, strict=False)
        self._segments = [
            (_Segment(self.path.with_name(f"{name}.hea")), start)
            for name, length, start in listed
            if length and name != "~"
        ]
        # The first segment of a record whose channels vary lists them all.
        first = next(name for name in header.seg_name if name != "~")
        self._all = _channels_of(_header(self.path.with_name(f"{first}.hea")))
        self._keep_segments_with([])
        self.choose_channels(self._all)

    def _keep_segments_with(self, channels: list[Channel]) -> None:
        wanted = {(channel.name, channel.rate) for channel in channels}
        kept = [
            (segment, start)
            for segment, start in self._segments
            if wanted <= {(channel.name, channel.rate) for channel in segment.channels}
        ]
        if not kept:
            raise ValueError("none of its segments has all the channels; choose fewer with key")
        if len(kept) < len(self._segments):
            self.losses.append("segments that lack a channel are left out; choose fewer with key")
        self._segments = kept

    def keep_channels(self, numbers: list[int]) -> None:
        super().keep_channels(numbers)
        before = len(self._segments)
        self._keep_segments_with(self.channels)
        if self.label_runs is not None and len(self._segments) < before:
            raise ValueError("some of its segments lack a channel; choose fewer with key")
        starts, rate = [start for _, start in self._segments], self.channels[0].rate
        assert rate is not None
        self.clock = Clock.of_segments(rate, starts, np.diff(self._bounds(self.numbers[0])))

    def _place(self, segment: _Segment, number: int) -> int:
        """Return the index within a segment of the record's channel `number`."""
        names = [channel.name for channel in segment.channels]
        if names == [channel.name for channel in self._all]:
            return number
        if self._all[number].name not in names:
            raise ValueError(f"{segment.path.name} lacks the channel {self._all[number].name}")
        return names.index(self._all[number].name)

    def _bounds(self, number: int) -> list[int]:
        lengths = [each.samples_in(self._place(each, number)) for each, _ in self._segments]
        return np.cumsum([0, *lengths]).tolist()

    def samples_in(self, number: int) -> int:
        return self._bounds(number)[-1]

    @reading_as("WFDB")
    def samples(self, numbers: list[int], span: slice) -> np.ndarray:
        bounds, parts = self._bounds(numbers[0]), []
        for k in range(
            bisect.bisect(bounds, span.start) - 1, bisect.bisect_left(bounds, span.stop)
        ):
            segment = self._segments[k][0]
            places = [self._place(segment, number) for number in numbers]
            own = slice(max(span.start - bounds[k], 0), min(span.stop, bounds[k + 1]) - bounds[k])
            factors = [
                conversion_factor(segment.channels[place].unit, self._all[number].unit)
                for place, number in zip(places, numbers, strict=True)
            ]
            if None in factors:
                raise ValueError(f"{segment.path.name} has other units than its record")
            parts.append(segment.samples(places, own) * np.array(factors, np.float32)[:, None])
        return np.concatenate(parts, 1)

    def close(self) -> None:
        for segment, _ in self._segments:
            segment.close()
