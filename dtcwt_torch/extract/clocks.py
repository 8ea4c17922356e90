"""When each sample was taken, for recordings that pause or have a column of times."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

# A step in time is a pause if it is this many times as long as the longest ordinary step.
_PAUSE = 1.5
# Times are uneven if one part of the recording has this many times the rate of another.
_UNEVEN = 1.5
# Where times stray from a straight line, the clock keeps at most one in this many.
_KEPT_TIMES = 16


class UnusableTimesError(ValueError):
    """A column of times gives no rate. The message completes "the times in column 2 ..."."""


class Clock(NamedTuple):
    """A piecewise linear map from sample numbers to time.

    Attributes:
        rate: Samples in each second.
        samples, seconds: The corners of the map. A pause lists one sample at two times.
        origin: The time that the file itself gives to second 0.
        is_in_seconds: False if the unit is unknown, so that `rate` and `seconds` are in that unit.
    """

    rate: float
    samples: np.ndarray
    seconds: np.ndarray
    origin: float = 0.0
    is_in_seconds: bool = True

    @staticmethod
    def of_segments(
        rate: float, starts: Sequence[float] | np.ndarray, lengths: Sequence[int] | np.ndarray
    ) -> "Clock":
        """Make a clock from each segment's start time and number of samples."""
        begins, counts = np.asarray(starts, float), np.asarray(lengths)
        ends, after = begins + counts / rate, np.cumsum(counts)
        pauses = np.abs(begins[1:] - ends[:-1]) > 0.5 / rate
        first, last = np.append(True, pauses), np.append(pauses, True)
        samples = np.stack([(after - counts)[first], after[last]], 1).ravel()
        return Clock(rate, samples, np.stack([begins[first], ends[last]], 1).ravel())

    def bounds(self) -> np.ndarray:
        """Return sample 0, the first sample after each pause, and the recording's length."""
        return np.r_[0, self.samples[1:][np.diff(self.samples) == 0], self.samples[-1]]

    def in_units_of(self, seconds: float) -> "Clock":
        """Convert the clock to seconds, given the length of its own unit in seconds."""
        rate = float(f"{self.rate / seconds:.9g}")
        return Clock(rate, self.samples, self.seconds * seconds, self.origin * seconds)

    def samples_at(self, seconds: np.ndarray) -> np.ndarray:
        """Convert times to fractional sample numbers.

        A time in a pause, or outside the recording, gives the nearest bound.
        """
        return np.interp(seconds, self.seconds, self.samples)

    def was_running(self, seconds: np.ndarray) -> np.ndarray:
        """Whether each time is within half a sample of one that was recorded."""
        corner = np.searchsorted(self.seconds, seconds + 0.5 / self.rate, side="right")
        return np.r_[False, np.diff(self.samples) > 0, False][corner]


def measured_clock(pieces: Iterable[np.ndarray]) -> Clock | None:
    """The clock of a column of times, in their own unit, or None if they do not change.

    Times may jitter, repeat where they were rounded, or be NaN. They come in pieces so that a long
    column is never in memory, and the first piece decides how long an ordinary step is.
    """
    measure = _Measurement()
    for times in pieces:
        measure.add(times)
    return measure.clock()


class _Measurement:
    """Running totals for `measured_clock`, over the rows at which the time changes."""

    def __init__(self) -> None:
        self._length = self._steps = self._pauses = 0
        self._last = np.zeros(0, np.int64), np.zeros(0)
        # The longest ordinary step, in time and in rows, and by how much ordinary steps differ.
        self._step = self._step_rows = self._scatter = 0.0
        # The rows and the duration of each part, and the corners of the map.
        self._parts: list[tuple[int, float]] = []
        self._corners: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def add(self, times: np.ndarray) -> None:
        known = np.flatnonzero(np.isfinite(times))
        rows = np.append(self._last[0], self._length + known)
        self._length += len(times)
        times = np.append(self._last[1], times[known])
        changes = np.diff(times, prepend=np.nan) != 0
        rows, times = rows[changes], times[changes]
        self._last = rows[-1:], times[-1:]
        if len(rows) < 2:
            return
        steps, step_rows, is_first = np.diff(times), np.diff(rows), not self._steps
        if is_first:
            self._learn_the_step(steps, step_rows)
        limits = _PAUSE * self._step * np.maximum(step_rows / self._step_rows, 1)
        is_pause = np.abs(steps) > limits
        self._steps, self._pauses = self._steps + len(steps), self._pauses + int(is_pause.sum())
        if 4 * self._pauses > self._steps + 4:
            raise UnusableTimesError("are uneven")
        # A time that repeats may have begun before the recording did.
        is_partial = np.append(is_first, is_pause[:-1]) & (self._step_rows > 1)
        measured = np.flatnonzero(~is_pause & ~is_partial)
        for part in np.array_split(measured, np.clip(len(measured) // 4, 1, 4)):
            self._parts.append((int(step_rows[part].sum()), float(steps[part].sum())))
        self._add_corners(rows, times, is_pause, is_first)

    def _learn_the_step(self, steps: np.ndarray, step_rows: np.ndarray) -> None:
        rising = steps[steps > 0]
        if 2 * len(rising) < len(steps):
            raise UnusableTimesError("run backwards")
        ordinary = rising[rising <= 4 * np.quantile(rising, 0.95, method="lower")]
        self._step = float(np.quantile(ordinary, 0.99, method="lower"))
        self._step_rows = float(np.quantile(step_rows, 0.95, method="lower"))
        self._scatter = np.inf if self._step_rows > 1 else self._step - float(rising.min())

    def _add_corners(
        self, rows: np.ndarray, times: np.ndarray, is_pause: np.ndarray, is_first: bool
    ) -> None:
        """Keep the corners of the map: the ends of runs, and times that stray from a line."""
        follows_pause = np.append(False, is_pause)
        kept = np.append(True, is_pause) | np.append(is_pause, True)
        error = np.abs(times - np.interp(rows, rows[kept], times[kept]))
        kept[::_KEPT_TIMES] |= error[::_KEPT_TIMES] > 0.25 * self._step / self._step_rows
        kept[0] = is_first  # Otherwise the piece before has it.
        self._corners.append((rows[kept], times[kept], follows_pause[kept]))

    def clock(self) -> Clock | None:
        rows, durations = np.array(self._parts, float).reshape(-1, 2).T
        if not durations.sum() > 0:
            return None
        periods = (durations / np.maximum(rows, 1))[rows >= rows.max() / 4]
        if periods.max() > _UNEVEN * periods.min():
            raise UnusableTimesError("are uneven")
        period = durations.sum() / rows.sum()
        # Each run of rows between pauses has two ends, which rounding or jitter has moved.
        error = min(self._scatter, period) * np.sqrt(self._pauses + 1) / durations.sum()
        rate = _roundest(1 / period, error + 1e-7)
        samples, times, follows_pause = map(np.concatenate, zip(*self._corners, strict=True))
        # Add a corner where each run ends, and one at the first row if that has no time.
        places = np.append(np.flatnonzero(follows_pause), len(samples))
        ends = np.append(samples[follows_pause], self._length)
        times = np.insert(times, places, times[places - 1] + (ends - samples[places - 1]) / rate)
        samples = np.insert(samples, places, ends)
        if samples[0]:
            samples, times = np.append(0, samples), np.append(times[0] - samples[0] / rate, times)
        return Clock(rate, samples, times - times[0], float(times[0]), is_in_seconds=False)


def _roundest(value: float, relative_error: float) -> float:
    """Round a value to the fewest digits that stay within the relative error."""
    rounded = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(each for each in rounded if abs(each - value) <= relative_error * value)
