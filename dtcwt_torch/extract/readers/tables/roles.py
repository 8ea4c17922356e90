"""Which columns of a table are samples, which is the label, and which way its signals run."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ... import layouts
from ...errors import AmbiguousInputError, abbreviated_list
from ...labels.classes import LABEL_WORDS, NotClassesError, from_values
from ...labels.columns import MARKER_WORDS, column_number, marker_column, named_column, plain_name
from ...labels.details import groups_from
from ...labels.runs import Runs
from ...settings import Settings
from ..keys import indices_named, parts_of
from . import column_warnings
from .blocks import ParsedTable

_INDEX = re.compile(r"|unnamed:?_?\d+|id|index|idx|name|row|__index_level_\d+__")
_TIME = re.compile(
    r"t(_[mun]?s)?|(date_?)?time(_?stamps?)?([_/][a-zµ]+)?|date|sec(onds)?|elapsed(_\w+)?"
)
# Spectra and profiles also have a first column that rises evenly.
_OTHER_AXIS = re.compile(
    r"wave|lambda|freq|shift|energy|theta|angle|m/z|depth|dist|position|percent|%"
    r"|\b([kmg]?hz|[ncmµu]?m|ppm|ev)\b"
)
_CLOCK = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?[./]\d\d?[./]\d{4}.*|\d\d?:\d\d.*")
_CHANNEL = re.compile(r"(ch(an(nel)?)?|lead|sensor|eeg|emg|electrode)_?#")
_LAYOUTS = ("NL", "LN", "LC", "CL")
_LEAST_SAMPLES = 8


class Roles(NamedTuple):
    """What a table's columns are for.

    Attributes:
        samples, target, times: Column numbers. `times` lists candidates for the clock.
        labels, groups: The labels and groups of the rows, as runs of equal values.
    """

    layout: str
    samples: list[int]
    labels: Runs | None
    groups: Runs | None
    target: int | None
    times: list[int]
    rules: list[str]
    doubts: list[str]


def columns_of_codes(names: list[str], width: int, settings: Settings) -> list[int]:
    """The columns that probably hold labels or groups, whose spelling must be kept."""
    words = (*LABEL_WORDS, *(MARKER_WORDS if settings.align == "events" else ()))
    found = [k for k, name in enumerate(names) if plain_name(name) in words and name != "y"]
    for column in (settings.label_column, settings.group_column):
        found += [] if column is None else indices_named(column, names or [""] * width)
    return found


class _Sorter:
    """Gives each column its role. `samples` starts as all columns, and each step removes some."""

    def __init__(self, table: ParsedTable, settings: Settings) -> None:
        names, stats = table.names, table.stats
        self.table, self.stats, self.settings = table, stats, settings
        used = np.flatnonzero(stats.numbers + stats.texts)
        self.width = max(len(names), int(used[-1]) + 1 if len(used) else 0)
        self.names = names + [""] * (self.width - len(names)) if names else []
        self.plain = [plain_name(name) for name in self.names]
        self.samples = list(range(self.width))
        self.dropped: list[int] = []
        self.label: int | None = None
        self.times: list[int] = []
        self.has_time = False
        # A column that `key` names outright is never guessed to be anything but samples.
        parts = parts_of(settings.key, self.names) if settings.key else []
        self.picks = [indices_named(part, self.names or [""] * self.width) for part in parts]
        self.named_samples = {found[0] for found in self.picks if len(found) == 1}

    def called(self, k: int) -> str:
        """Return how a message refers to column `k`: by its quoted name, or else by its index."""
        return repr(self.names[k]) if self.names and self.names[k] else str(k)

    def labels_in(self, k: int, along_with: Sequence[int] = ()) -> Runs:
        origin = f"column {self.called(k)}"
        if not self.stats.is_whole[k] and not self.stats.texts[k]:
            for cell in self.table.cells(k):  # This raises soon, however long the column is.
                from_values([cell], origin)
        cells, ends = self.table.runs(k, along_with)
        return Runs(from_values(cells, origin), ends)

    def number_of(self, setting: str) -> int | None:
        column = getattr(self.settings, setting)
        if column in (None, "none"):
            return None
        return column_number(column, self.names, self.width, setting)

    def drop(self, columns: Iterable[int]) -> None:
        gone = set(columns).intersection(self.samples)
        self.dropped += sorted(gone)
        self.samples = [k for k in self.samples if k not in gone]

    def guessable(self) -> list[int]:
        """Return the remaining columns that `key` does not name, whose roles may be guessed."""
        return [k for k in self.samples if k not in self.named_samples]

    def drop_what_the_settings_name(self) -> None:
        for column in self.settings.dropped():
            found = indices_named(column, self.names or [""] * self.width)
            self.drop(found or [column_number(column, self.names, self.width, "drop_columns")])
        if (time := self.number_of("time_column")) is not None:
            self.has_time = True
            self.drop([time])

    def find_the_label(self) -> None:
        self.label = self.number_of("label_column")
        if self.settings.label_column is None:
            self.label = marker_column(self.names, self.settings)
        if self.settings.label_column is None and self.label is None:
            named = [k for k in self.guessable() if self.names and self.plain[k] in LABEL_WORDS]
            named = [k for k in named if self.stats.is_whole[k]] or named
            if "x" in self.plain:  # Then y is an axis.
                named = [k for k in named if self.plain[k] != "y"]
            self.label = named_column(self.names, named, lambda k: self.labels_in(k, named).labels)
        self.samples = [k for k in self.samples if k != self.label]

    def apply_key(self) -> list[str]:
        """Keep the columns that `key` picks, in its order. Returns a warning if it picks none."""
        columns = abbreviated_list(self.names, 12) if self.names else f"0 to {self.width - 1}"
        missed = f"key is {self.settings.key!r}, and its columns are {columns}"
        if self.picks and not any(self.picks):
            return [f"{missed}, so all were read; mend key, or leave it out"]
        if not all(self.picks):
            raise AmbiguousInputError(f"{missed}; name some with key")
        if self.picks:
            picked = dict.fromkeys(k for found in self.picks for k in found)
            left = set(self.samples)
            self.samples = [k for k in picked if k in left]
        return []

    def roles(self) -> Roles:
        settings = self.settings
        self.drop_what_the_settings_name()
        target, group = self.number_of("target_column"), self.number_of("group_column")
        self.samples = [k for k in self.samples if k not in (target, group)]
        self.find_the_label()
        self.drop_by_name()
        self.drop_text()
        if settings.drop_columns != "none":
            self.drop_ramp()
        found = self.apply_key()
        if not self.samples:
            listed = f" ({abbreviated_list(self.names, 12)})" if self.names else ""
            raise ValueError(
                f"none of its columns{listed} holds samples, which must be plain numbers"
            )
        layout = self.layout()
        if layout in ("NL", "CL"):
            self.samples.sort()
        if layout == "NL":
            self.check_samples()
        elif layout != "CL" and settings.drop_columns != "none":
            self.drop_counters()
        rule = {
            "NL": "each row of a table is a signal",
            "LN": "each column of a table is a signal",
            "LC": "each table is one item, and its columns are channels",
            "CL": "each table is one item, and its rows are channels",
        }[layout]
        labels, groups = self.labels(layout), None
        if group is not None:
            cells, ends = self.table.runs(group)
            groups = Runs.of(groups_from(cells, f"column {self.called(group)}"), ends)
            self.check_steady(groups, layout, "group")
        if target is not None and self.stats.texts[target]:
            raise AmbiguousInputError(
                f"column {self.called(target)} has {self.first_text(target)!r}, and targets are "
                "numbers; for classes give label_column, and for thousands separators give decimal"
            )
        less = ", ".join(map(self.called, sorted(self.dropped)[:12]))
        rules = [f"{rule} (layout)" + (f", less the columns {less}" if less else "")]
        found += self.doubts(layout, labels) + [
            f"column {self.called(k)} is empty, so it gives no {what}s ({what}_column)"
            for what, k in (("label", self.label), ("target", target), ("group", group))
            if k is not None and not self.stats.numbers[k] + self.stats.texts[k]
        ]
        if settings.time_column is not None:
            time = self.number_of("time_column")
            self.times = [] if time is None else [time]
        return Roles(layout, self.samples, labels, groups, target, self.times, rules, found)

    def first_text(self, k: int) -> str:
        return next(self.table.cells(k, only_text=True))

    def doubts(self, layout: str, labels: Runs | None) -> list[str]:
        stats, samples = self.stats, self.samples

        def as_typed(k: int) -> str:
            return self.names[k] if self.names and self.names[k] else str(k)

        if layout == "NL" and self.settings.layout is None:
            down, across = stats.down[samples].mean(), stats.across[samples[:-1]].mean()
            classes = labels and labels.by_sample().codes
            shape = stats.rows, len(samples)
            if self.are_named_like_channels() or layouts.may_be_one_recording(
                *shape, down, across, classes
            ):
                return [layouts.transposed_table_warning(*shape)]
        if self.settings.drop_columns == "none" or layout == "CL" or not self.guessable():
            return []
        if layout == "NL":
            return column_warnings.targets_among(samples, stats, as_typed)
        found = column_warnings.labels_among(samples, stats, as_typed)
        return (
            found
            if self.has_time
            else found + column_warnings.times_among(samples, stats, as_typed)
        )

    def drop_by_name(self) -> None:
        free = {*self.guessable(), *self.dropped}
        self.times += [
            k for k, name in enumerate(self.plain) if k in free and _TIME.fullmatch(name)
        ]
        self.has_time |= not set(self.times).isdisjoint(self.samples)
        self.drop(self.times)
        words = set(LABEL_WORDS) - {"y"}
        for k, name in enumerate(self.plain):
            # Past the first column, a name may simply be missing.
            is_samples = not name and k > 0 and not self.stats.is_whole[k]
            if k in free and (name in words or (_INDEX.fullmatch(name) and not is_samples)):
                self.drop([k])

    def drop_text(self) -> None:
        """Drop text and empty columns. Text that repeats is the label, if there is no other."""
        stats = self.stats
        texts = [k for k in self.samples if stats.texts[k] > stats.numbers[k]]
        like_classes = []
        for k in texts:
            first = self.first_text(k)
            if _CLOCK.fullmatch(first):
                self.has_time = True
                self.times.append(k)
            elif re.fullmatch(r"[-+−($€£ ]*\d[\d.,'\u2019 \xa0\u202f]*[-)%$€£ ]*", first):
                raise AmbiguousInputError(
                    f"column {self.called(k)} has {first!r}, which is not a plain number; give "
                    "decimal if it has thousands separators, remove any other signs, or give "
                    "drop_columns"
                )
            elif counts := self.table.counts(k):
                is_full = counts[""] <= stats.rows / 10
                like_classes += [k] if is_full and 1 < len(counts) <= 0.75 * stats.rows else []
        if self.label is None and self.settings.label_column is None and like_classes:
            if len(like_classes) > 1:
                raise AmbiguousInputError(
                    f"the columns {', '.join(map(self.called, like_classes[:5]))} could each be "
                    "the labels; choose with label_column, which may be none"
                )
            self.label = like_classes[0]
            self.samples.remove(self.label)
        self.drop(texts)
        # Empty columns at the end are padding, and at the start a margin.
        filled = [k for k in self.samples if stats.numbers[k]]
        self.samples = [k for k in self.samples if filled and filled[0] <= k <= filled[-1]]
        self.drop(k for k in self.samples if self.names and not stats.numbers[k])

    def drop_ramp(self) -> None:
        """Drop a first column that rises evenly, since it is an index or the time."""
        if len(self.samples) < 2 or self.stats.rows < 4 or self.has_time:
            return
        (first, second), column = self.stats.step[self.samples[:2]], self.samples[0]
        is_free = self.settings.drop_columns is None or self.settings.layout in ("lc", "ln")
        if first and not second and is_free and column not in self.named_samples:
            self.has_time = first != 1
            is_other_axis = bool(self.names) and _OTHER_AXIS.search(self.names[column].lower())
            self.times += [column] if self.has_time and not is_other_axis else []
            self.drop([column])

    def drop_counters(self) -> None:
        """Drop the columns of a recording that rise evenly, or by 1 until they wrap round."""
        stats = self.stats
        is_counter = (stats.step > 0) | (stats.is_whole & (stats.ones >= 0.9 * stats.rows))
        if stats.rows >= _LEAST_SAMPLES and not is_counter[self.samples].all():
            self.drop(k for k in self.guessable() if is_counter[k])

    def layout(self) -> str:
        given, count = (self.settings.layout or "").upper(), len(self.samples)
        if given not in ("", *_LAYOUTS):
            raise AmbiguousInputError(f"the layout of a table is NL, LN, LC or CL; got {given}")
        if given or count == 1:
            return given or "LN"
        choice = (
            "give layout LN if each column is a signal, LC if they are the channels of one, or NL "
            "if each row is a signal"
        )
        if self.has_time:
            raise AmbiguousInputError(f"it has a column of times and {count} others; {choice}")
        if count < _LEAST_SAMPLES:
            raise AmbiguousInputError(
                f"it has only {count} columns; {choice}, and decimal = comma if its commas mark "
                "decimals"
            )
        if self.are_named_like_channels() and self.label is None:
            raise AmbiguousInputError(f"its columns are named like channels; {choice}")
        return "NL"

    def are_named_like_channels(self) -> bool:
        series = self.series()
        are_channels = bool(self.names) and (series is None or bool(_CHANNEL.fullmatch(series)))
        return are_channels and self.stats.rows > 2 * len(self.samples)

    def pattern(self, k: int) -> str:
        return re.sub(r"[-+_]?\d[\d_,]*(e[-+_]?\d+)?", "#", self.plain[k])

    def series(self) -> str | None:
        """Return the name that most sample columns share, with # for their number, or None."""
        if not self.names:
            return None
        pattern, count = Counter(map(self.pattern, self.samples)).most_common(1)[0]
        return pattern if "#" in pattern and count >= 0.75 * len(self.samples) else None

    def check_samples(self) -> None:
        """Raise if a sample column may be a label, which would hand a model its answer."""
        series, settings = self.series(), self.settings
        if settings.drop_columns == "none":
            return
        for k in self.guessable() if series else ():
            if self.pattern(k) != series:
                raise self.question(k, "is named unlike the samples", "drop_columns = none")
        if settings.label_column != "none" and len(self.samples) > 2:
            for k, beside in (self.samples[:2], self.samples[:-3:-1]):
                if k not in self.named_samples and self.is_like_classes(k, beside):
                    keeps = "label_column" if self.label is None else "drop_columns"
                    raise self.question(k, "looks like classes", f"{keeps} = none")

    def question(self, k: int, doubt: str, keeps: str) -> AmbiguousInputError:
        place = {0: "first ", self.width - 1: "last "}.get(k, "")
        values = ", ".join(itertools.islice(self.table.cells(k), 4))
        name = self.names[k] if self.names and not self.names[k].isdigit() else k
        return AmbiguousInputError(
            f"its {place}column, {self.called(k)}, {doubt} ({values}, ...); "
            f"give label_column = {name} if it has the labels, target_column = {name} if it is a "
            f"number to predict, drop_columns = {name} to leave it out, or {keeps} if it is a "
            "sample"
        )

    def is_like_classes(self, k: int, beside: int) -> bool:
        stats = self.stats
        if not stats.is_whole[k] or stats.numbers[k] < max(2, 0.9 * stats.rows):
            return False
        others = [j for j in self.samples if j != k and stats.spread[j] > 0]
        if others and stats.is_whole[others].mean() < 0.5:
            return bool(stats.spread[k] or stats.least[k])  # Signals often start or end at 0.
        # Among whole numbers, classes are a short run without gaps that the next column lacks.
        is_dense = len(self.table.counts(k) or ()) > 0.6 * (stats.spread[k] + 1)
        is_short = bool(others) and 0 < 3 * stats.spread[k] < stats.spread[others].max()
        is_apart = not stats.spread[k] / 2 <= stats.spread[beside] <= 2 * stats.spread[k]
        return is_dense and is_short and is_apart

    def labels(self, layout: str) -> Runs | None:
        if self.label is None:
            return None
        try:
            labels = Runs.of(*self.labels_in(self.label)[:2])
        except NotClassesError as error:
            raise AmbiguousInputError(
                f"{error}; choose another label_column, or none, or give target_column for numbers "
                "to predict"
            ) from None
        if self.settings.label_column is None and not self.can_hold(labels, layout):
            self.dropped.append(self.label)
            return None
        self.check_steady(labels, layout, "class")
        return labels

    def can_hold(self, runs: Runs, layout: str) -> bool:
        """Whether the runs can label items: rows are items, or are windowed, or all agree."""
        has_windows = self.settings.window is not None and layout != "CL"
        return layout == "NL" or has_windows or len(runs.labels.names) <= 1

    def check_steady(self, runs: Runs, layout: str, what: str) -> None:
        if not self.can_hold(runs, layout):
            raise AmbiguousInputError(
                f"{runs.labels.origin} changes from row to row, and with layout {layout} an item "
                f"has many rows; give window to cut it into items, or make one file for each {what}"
            )


def sort_columns(table: ParsedTable, settings: Settings) -> Roles:
    """Decide what each column is for. Raises, naming a setting, where a guess could be wrong."""
    return _Sorter(table, settings).roles()
