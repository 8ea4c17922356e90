"""Reads a table's column of times, as numbers or as dates and times of day."""

import contextlib
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from dateutil import parser
from pyarrow import compute

from ...clocks import Clock, UnusableTimesError, measured_clock
from ...settings import TIME_UNITS
from ...units import time_unit_in
from .blocks import ParsedTable

_ROWS_IN_A_PIECE, _DAY = 2**16, 86400
# The years 1970 to 2100, as Excel and as MATLAB number their days.
_SERIAL_DATES = ((25_569, 73_050), (719_529, 767_010))
_TIME_OF_DAY = (
    r"^(?P<date>.*?)[ T,]*(?P<first>\d\d?):(?P<second>\d\d)(?::(?P<third>\d\d))?"
    r"(?:[.,:](?P<fraction>\d+))? ?(?P<half>[AaPp]?)(?:\.?[Mm]\.?)?"
    r" ?(?:(?P<zone_hours>[-+]\d\d):?(?P<zone_minutes>\d\d)|[A-Z]{1,4})?$"
)


def clock_of(table: ParsedTable, column: int, heading: str, unit: str | None) -> Clock | None:
    """The clock that a column gives, or None. `unit` is the `time_unit` setting."""
    stats = table.stats
    if stats.texts[column] > stats.numbers[column]:
        times = _TimesOfDay(unit)
        clock = measured_clock(times.seconds(table.texts(column, rows)) for rows in _pieces(table))
        if not times.has_any:
            example = next(table.cells(column, only_text=True))
            raise UnusableTimesError(f"are neither plain numbers nor times of day ({example!r})")
        if clock is None or (times.may_be_minutes and unit is None):
            return clock
        return clock.in_units_of(TIME_UNITS[unit or "s"] if times.may_be_minutes else 1)
    clock = measured_clock(table.values(column, rows) for rows in _pieces(table))
    if clock is None:
        return None
    unit = unit or time_unit_in(heading) or _evident_unit(clock)
    return clock.in_units_of(TIME_UNITS[unit]) if unit in TIME_UNITS else clock


def _pieces(table: ParsedTable) -> Iterator[slice]:
    starts = range(0, table.stats.rows, _ROWS_IN_A_PIECE)
    return (slice(start, start + _ROWS_IN_A_PIECE) for start in starts)


def _evident_unit(clock: Clock) -> str | None:
    """Guess the unit: Unix times show it by their size, and steps below 1 suggest seconds."""
    for unit in ("s", "ms", "us", "ns"):
        if 1e9 <= clock.origin * TIME_UNITS[unit] < 4e9 and clock.rate / TIME_UNITS[unit] < 1e6:
            return unit
    return "s" if clock.rate > 1 and not _may_be_serial_dates(clock) else None


def _may_be_serial_dates(clock: Clock) -> bool:
    """Whether times could be Excel's or MATLAB's count of days, with whole steps to the hour."""
    is_a_date = any(first <= clock.origin <= last for first, last in _SERIAL_DATES)
    per_hour = clock.rate / 24
    return is_a_date and abs(per_hour - round(per_hour)) < 1e-3 * per_hour


class _TimesOfDay:
    """Turns successive pieces of a column of text into seconds from its first midnight.

    Attributes:
        has_any: Whether any cell so far had a time of day.
        may_be_minutes: Whether times such as 12:30 left it open if the 30 is minutes or seconds.
    """

    def __init__(self, unit: str | None) -> None:
        # Where the count starts again: at midnight, or for MM:SS on the hour.
        self._period, self._short_period = _DAY, 24 * 60 if unit == "min" else 3600
        self.has_any = self.may_be_minutes = False
        self._date, self._day, self._seconds = "", 0, np.nan

    def seconds(self, cells: pa.Array) -> np.ndarray:
        """Convert the next piece to seconds, with NaN for a cell that has no time of day."""
        found = compute.extract_regex(cells, _TIME_OF_DAY)
        is_time = found.is_valid().to_numpy(zero_copy_only=False)
        seconds = np.full(len(cells), np.nan)
        if is_time.any():
            self.has_any, parts = True, found.drop_null()
            own = self._of_day(parts)
            seconds[is_time] = own + self._period * self._days(parts.field("date"), own)
            seconds[is_time] -= 3600 * _zones(parts)
        return seconds

    def _of_day(self, parts: pa.StructArray) -> np.ndarray:
        first, second, third = (_numbers(parts, name) for name in ("first", "second", "third"))
        fraction = _numbers(parts, "fraction") / 10.0 ** _lengths(parts, "fraction")
        if not any(_lengths(parts, name).any() for name in ("third", "date", "half")):
            self.may_be_minutes, self._period = not fraction.any(), self._short_period
            return 60 * first + second + fraction
        half = compute.ascii_lower(parts.field("half")).to_numpy(zero_copy_only=False)
        hours = np.where(half == "", first, first % 12 + 12 * (half == "p"))
        return 3600 * hours + 60 * second + third + fraction

    def _days(self, dates: pa.Array, seconds: np.ndarray) -> np.ndarray:
        """Count whole days since the first row. With no dates, a fall of half a day is midnight."""
        before = pa.concat_arrays([pa.array([self._date or dates[0].as_py()]), dates[:-1]])
        steps = (np.diff(seconds, prepend=self._seconds) < -self._period / 2).astype(np.int64)
        if dates[0].as_py():
            steps[:] = 0
        for row in np.flatnonzero(compute.not_equal(before, dates).to_numpy(zero_copy_only=False)):
            steps[row] = _days_between(before[row].as_py(), dates[row].as_py())
        days = self._day + np.cumsum(steps)
        self._date, self._day, self._seconds = dates[-1].as_py(), int(days[-1]), seconds[-1]
        return days


def _lengths(parts: pa.StructArray, name: str) -> np.ndarray:
    return compute.binary_length(parts.field(name)).to_numpy()


def _numbers(parts: pa.StructArray, name: str) -> np.ndarray:
    """Return one field of the parsed times as floats, with zero where it is absent."""
    texts = parts.field(name)
    return compute.if_else(compute.equal(texts, ""), "0", texts).cast(pa.float64()).to_numpy()


def _zones(parts: pa.StructArray) -> np.ndarray:
    """Each time's offset from UTC, in hours."""
    hours = _numbers(parts, "zone_hours")
    return hours + np.copysign(_numbers(parts, "zone_minutes"), hours) / 60


def _days_between(earlier: str, later: str) -> int:
    """Count the days between two dates, taking the shorter gap if day and month could swap."""
    gaps = []
    for day_first in (False,) if re.match(r"\d{4}", later) else (False, True):
        with contextlib.suppress(ValueError, OverflowError):
            first, second = (parser.parse(d, dayfirst=day_first).date() for d in (earlier, later))
            gaps.append((second - first).days)
    return min(gaps, key=abs, default=1)
