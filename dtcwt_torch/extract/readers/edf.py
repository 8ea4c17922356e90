"""Reads EDF, EDF+ and BDF with edfio, in each channel's own physical unit."""

import warnings
from dataclasses import dataclass
from datetime import date, datetime, time
from pathlib import Path
from typing import Any

import numpy as np

from ..clocks import Clock
from ..errors import import_optional, reading_as
from ..labels.annotations import Annotations
from .base import Channel
from .recordings import Recording, plain_rate

_ANNOTATION_LABELS = (b"EDF Annotations", b"BDF Annotations")
_DAY = 86400
# What the format says to write for an unknown date.
_NO_DATE = date(1985, 1, 1)


@dataclass
class EdfReader(Recording):
    @reading_as("EDF")
    def __post_init__(self) -> None:
        self._bdf: Any = None
        file = self._opened()
        signals = file.signals
        if not signals:
            raise ValueError("it has annotations and no signal; give labels = annotations")
        self._records = file.num_data_records
        self._per_record = [signal.samples_per_data_record for signal in signals]
        self._rates = [plain_rate(signal.sampling_frequency) for signal in signals]
        self._unscaled = [
            s.digital_min == s.digital_max or s.physical_min == s.physical_max for s in signals
        ]
        self._has_pauses = file.reserved.startswith(("EDF+D", "BDF+D")) and not file.is_continuous
        self.choose_channels(
            [
                Channel(signal.label, _as_utf8(signal.physical_dimension), rate)
                for signal, rate in zip(signals, self._rates, strict=True)
            ]
        )

    @reading_as("EDF")
    def keep_channels(self, numbers: list[int]) -> None:
        super().keep_channels(numbers)
        for channel, number in zip(self.channels, self.numbers, strict=True):
            if self._unscaled[number]:
                raise ValueError(f"its channel {channel.name} has no scale; leave it out with key")
        if self._has_pauses:
            first, starts = self.numbers[0], _record_starts(self.path, self._records)
            lengths = np.full(self._records, self._per_record[first])
            self.clock = Clock.of_segments(self._rates[first], starts - starts[0], lengths)

    def samples_in(self, number: int) -> int:
        return self._records * self._per_record[number]

    @reading_as("EDF")
    def samples(self, numbers: list[int], span: slice) -> np.ndarray:
        signals, rate = self._opened().signals, self._rates[numbers[0]]
        parts = [signals[k].get_data_slice(span.start / rate, span.stop / rate) for k in numbers]
        return np.stack(parts, dtype=np.float32)

    def marker_codes(self, number: int, span: slice) -> np.ndarray:
        signal, rate = self._opened().signals[number], self._rates[number]
        seconds = span.start / rate, span.stop / rate
        # BioSemi keeps the triggers in the low 16 bits, and the amplifier's state above them.
        if self._bdf is not None and signal.label == "Status":
            return signal.get_digital_slice(*seconds).astype(np.int64) & 0xFFFF
        # A whole number is stored only to the nearest digital step.
        values = signal.get_data_slice(*seconds)
        physical, digital = (np.ptp(r) for r in (signal.physical_range, signal.digital_range))
        is_whole = np.abs(values - np.rint(values)) <= physical / max(digital, 1)
        return np.where(is_whole, np.rint(values), values)

    @reading_as("EDF")
    def own_annotations(self) -> Annotations | None:
        return _annotations(self._opened(), "the recordings' own annotations")

    @reading_as("EDF")
    def start_time(self) -> datetime:
        return _start_time(self._opened())

    def _opened(self) -> Any:
        """Return the file as edfio opens it.

        EDF is memory-mapped anew on each call, so that samples already read leave memory. BDF is
        read whole, and kept.
        """
        if self._bdf is not None:
            return self._bdf
        with warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always")
            opened = _read(self.path)
        # Such as that it has fewer records than its header says.
        self.losses += {str(remark.message) for remark in remarks} - set(self.losses)
        self._bdf = opened if _is_bdf(self.path) else None
        return opened

    def close(self) -> None:
        self._bdf = None


@reading_as("EDF")
def edf_annotations(
    path: Path, recording_start: datetime | None, duration: float
) -> Annotations | None:
    """The annotations of a separate file, such as a hypnogram, timed from the recording's start."""
    file = _read(path)
    found = _annotations(file, "EDF+ annotation files")
    if found is None or recording_start is None:
        return found
    return found._replace(
        onsets=found.onsets + _delay(_start_time(file), recording_start, duration)
    )


def _delay(start: datetime, recording_start: datetime, duration: float) -> float:
    """The seconds by which a file of annotations starts after its recording.

    Programs write midnight for a time that they do not know, and dates are often anonymised.
    """
    delay = (start - recording_start).total_seconds()
    if 0 <= delay < duration:
        return delay
    if time(0) in (start.time(), recording_start.time()):
        return 0
    if -_DAY / 2 < delay < 0:
        return delay
    by_time_of_day = delay % _DAY
    return by_time_of_day if by_time_of_day < duration else by_time_of_day - _DAY


def has_only_annotations(path: Path) -> bool:
    """Whether an EDF file is a hypnogram or the like. This reads only its header."""
    try:
        labels, _ = _signal_headers(path)
    except (ValueError, OSError):
        return False
    return bool(labels) and all(label in _ANNOTATION_LABELS for label in labels)


def _is_bdf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(1) == b"\xff"


def _read(path: Path) -> Any:
    edfio = import_optional("edfio", "EDF files")
    return (edfio.read_bdf if _is_bdf(path) else edfio.read_edf)(path, header_encoding="latin-1")


def _as_utf8(text: str) -> str:
    """Mend a micro sign that was written as UTF-8 in a header that was decoded as Latin-1."""
    return text.replace("Âµ", "µ").replace("Î¼", "µ")


def _annotations(file: Any, origin: str) -> Annotations | None:
    listed = [(each.onset, each.duration or 0, each.text) for each in file.annotations]
    if not listed:
        return None
    onsets, durations, texts = zip(*listed, strict=True)
    return Annotations.of(onsets, durations, texts, origin)


def _start_time(file: Any) -> datetime:
    try:
        day = file.startdate
    except ValueError:  # The date is anonymised, or malformed.
        day = _NO_DATE
    return datetime.combine(day, file.starttime)


def _signal_headers(path: Path) -> tuple[list[bytes], list[int]]:
    """Read each signal's label and samples per record. edfio omits the annotation signals."""
    with path.open("rb") as file:
        count = max(int(file.read(256)[252:]), 0)
        fields = file.read(256 * count)
    labels = [fields[16 * k : 16 * k + 16].strip() for k in range(count)]
    return labels, [int(fields[216 * count + 8 * k :][:8]) for k in range(count)]


def _record_starts(path: Path, records: int) -> np.ndarray:
    """The time of each record of an EDF+D file, which its first annotation states."""
    labels, samples = _signal_headers(path)
    offsets = np.cumsum([0, *samples]) * (3 if _is_bdf(path) else 2)
    place = next(k for k, label in enumerate(labels) if label in _ANNOTATION_LABELS)
    first, starts = 256 * (len(labels) + 1) + offsets[place], np.empty(records)
    with path.open("rb") as file:
        for record in range(records):
            file.seek(first + record * offsets[-1])
            starts[record] = float(file.read(64).split(b"\x14")[0])
    return starts
