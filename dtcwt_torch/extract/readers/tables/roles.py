"""Which columns of a table are samples, which is the label, and which way its signals run."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ...labels.classes import LABEL_WORDS, Labels, NotClassesError, from_values
from ...labels.columns import column_number, named_column, plain_name
from ...settings import Settings
from ..base import AmbiguousInputError
from .cells import Block

_INDEX = re.compile(r"|unnamed:?_?\d+|id|index|idx|name|row|__index_level_\d+__")
_TIME = re.compile(r"t|(date_?)?time(_?stamps?)?([_/][a-zµ]+)?|date|sec(onds)?|elapsed(_\w+)?")
_CLOCK = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?[./]\d\d?[./]\d{4}.*|\d\d?:\d\d.*")
_CHANNEL = re.compile(r"(ch(an(nel)?)?|lead|sensor|eeg|emg|electrode)_?#")
_LAYOUTS = ("NL", "LN", "LC", "CL")
_LEAST_SAMPLES = 8


class Survey:
    """Facts about each whole column. Tables are often sorted by class, so a sample misleads."""

    def __init__(self, blocks: Iterable[Block]) -> None:
        self.rows_in_blocks: list[int] = []
        facts, last = [], None
        for block in blocks:
            values, present = block.values, np.isfinite(block.values)
            self.rows_in_blocks.append(len(values))
            with np.errstate(invalid="ignore"):
                steps = np.diff(values if last is None else np.concatenate([last, values]), axis=0)
            is_whole, last = (values == np.rint(values)) | ~present, values[-1:]
            ends = [
                f.reduce(a, initial=np.nan) for a in (values, steps) for f in (np.fmin, np.fmax)
            ]
            facts.append([present.sum(0), block.is_text.sum(0), is_whole.all(0), *ends])
        if not facts:
            raise ValueError("it has no rows of numbers")
        numbers, texts, whole, least, most, least_step, most_step = np.moveaxis(
            np.array(facts), 1, 0
        )
        self.rows, self.numbers, self.texts = sum(self.rows_in_blocks), numbers.sum(0), texts.sum(0)
        self.is_whole: np.ndarray = whole.min(0) > 0
        self.least = np.fmin.reduce(least)
        with np.errstate(invalid="ignore"):
            self.spread = np.fmax.reduce(most) - self.least
            step, largest = np.fmin.reduce(least_step), np.fmax.reduce(most_step)
            is_even = (self.numbers == self.rows) & (step > 0) & (largest <= 1.04 * step)
        # By how much a column rises in every row, or 0.
        self.step = np.where(is_even, step, 0)


class Roles(NamedTuple):
    """`rules` are for the run to print."""

    layout: str
    samples: list[int]
    labels: Labels | None
    rules: list[str]


class _Sorter:
    def __init__(
        self,
        names: list[str],
        survey: Survey,
        column: Callable[[int], list[str]],
        settings: Settings,
    ) -> None:
        self.survey, self.column, self.settings = survey, column, settings
        used = np.flatnonzero(survey.numbers + survey.texts)
        self.width = max(len(names), int(used[-1]) + 1 if len(used) else 0)
        self.names = names + [""] * (self.width - len(names)) if names else []
        self.plain = [plain_name(name) for name in self.names]
        self.samples = list(range(self.width))
        self.dropped: list[int] = []
        self.label: int | None = None
        self.has_time = False

    def called(self, k: int) -> str:
        return repr(self.names[k]) if self.names and self.names[k] else str(k)

    def labels_in(self, k: int) -> Labels:
        return from_values(self.column(k), f"column {self.called(k)}")

    def drop(self, columns: Iterable[int]) -> None:
        gone = set(columns).intersection(self.samples)
        self.dropped += sorted(gone)
        self.samples = [k for k in self.samples if k not in gone]

    def roles(self) -> Roles:
        settings = self.settings
        self.drop(
            column_number(c, self.names, self.width, "drop_columns") for c in settings.dropped()
        )
        if settings.label_column is None:
            self.label = named_column(self.names, self.samples, self.labels_in)
        elif settings.label_column != "none":
            self.label = column_number(
                settings.label_column, self.names, self.width, "label_column"
            )
        self.samples = [k for k in self.samples if k != self.label]
        self.drop_by_name()
        self.drop_text()
        if settings.drop_columns is None:
            self.drop_ramp()
        if not self.samples:
            raise ValueError(f"none of its columns {self.names} holds samples")
        layout = self.layout()
        if layout == "NL":
            self.check_samples()
        rule = {
            "NL": "each row of a table is a signal",
            "LN": "each column of a table is a signal",
            "LC": "each table is one item, and its columns are channels",
            "CL": "each table is one item, and its rows are channels",
        }[layout]
        labels = self.labels(layout)
        less = ", ".join(map(self.called, sorted(self.dropped)[:12]))
        return Roles(
            layout,
            self.samples,
            labels,
            [f"{rule} (layout)" + f", less the columns {less}" * bool(less)],
        )

    def drop_by_name(self) -> None:
        times = [k for k in self.samples if self.names and _TIME.fullmatch(self.plain[k])]
        self.has_time = bool(times)
        self.drop(times)
        words = set(LABEL_WORDS) - {"y"}
        for k, name in enumerate(self.plain):
            # Past the first column, a name may simply be missing.
            is_samples = not name and k > 0 and not self.survey.is_whole[k]
            if name in words or (_INDEX.fullmatch(name) and not is_samples):
                self.drop([k])

    def drop_text(self) -> None:
        """A text column cannot be samples, so if it looks like classes it may as well be them."""
        survey = self.survey
        texts = [k for k in self.samples if survey.texts[k] > survey.numbers[k]]
        like_classes = []
        for k in texts:
            cells = self.column(k)
            first = next(cell for cell in cells if cell)
            if _CLOCK.fullmatch(first):
                self.has_time = True
            elif re.fullmatch(r"[-+−($€£ ]*\d[\d.,'\u2019 \xa0\u202f]*[-)%$€£ ]*", first):
                raise AmbiguousInputError(
                    f"column {self.called(k)} has {first!r}, which is not a plain number; save it "
                    "with one decimal mark and no other signs, or give drop_columns"
                )
            elif 1 < len(set(cells)) <= 0.75 * len(cells) and cells.count("") <= len(cells) / 10:
                like_classes.append(k)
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
        filled = [k for k in self.samples if survey.numbers[k]]
        self.samples = [k for k in self.samples if filled and filled[0] <= k <= filled[-1]]
        self.drop(k for k in self.samples if self.names and not survey.numbers[k])

    def drop_ramp(self) -> None:
        """A first column that rises evenly is an index, or else the time."""
        if len(self.samples) < 2 or self.survey.rows < 4 or self.has_time:
            return
        first, second = self.survey.step[self.samples[:2]]
        if first and not second:
            self.has_time = first != 1
            self.drop(self.samples[:1])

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
                f"it has only {count} columns; {choice}, and delimiter ';' if its commas mark "
                "decimals"
            )
        series = self.series()
        are_channels = self.names and (series is None or _CHANNEL.fullmatch(series))
        if are_channels and self.survey.rows > 2 * count and self.label is None:
            raise AmbiguousInputError(f"its columns are named like channels; {choice}")
        return "NL"

    def pattern(self, k: int) -> str:
        return re.sub(r"[-+_]?\d[\d_,]*(e[-+_]?\d+)?", "#", self.plain[k])

    def series(self) -> str | None:
        """What most samples are called, with # for their number."""
        if not self.names:
            return None
        pattern, count = Counter(map(self.pattern, self.samples)).most_common(1)[0]
        return pattern if "#" in pattern and count >= 0.75 * len(self.samples) else None

    def check_samples(self) -> None:
        """A label among the samples would hand a model its answer, so a doubt stops the run."""
        series, settings = self.series(), self.settings
        if settings.drop_columns == "none":
            return
        for k in self.samples if series else ():
            if self.pattern(k) != series:
                raise self.question(k, "is named unlike the samples", "drop_columns = none")
        if settings.label_column != "none" and len(self.samples) > 2:
            for k, beside in (self.samples[:2], self.samples[:-3:-1]):
                if self.is_like_classes(k, beside):
                    keeps = "label_column" if self.label is None else "drop_columns"
                    raise self.question(k, "looks like classes", f"{keeps} = none")

    def question(self, k: int, doubt: str, keeps: str) -> AmbiguousInputError:
        place = {0: "first ", self.width - 1: "last "}.get(k, "")
        values = ", ".join(re.sub(r"\.0+(e\+00)?$", "", cell) for cell in self.column(k)[:4])
        name = self.names[k] if self.names and not self.names[k].isdigit() else k
        return AmbiguousInputError(
            f"its {place}column, {self.called(k)}, {doubt} ({values}, ...); "
            f"give label_column = {name} if it has the labels, drop_columns = {name} to leave it "
            f"out, or {keeps} if it is a sample"
        )

    def is_like_classes(self, k: int, beside: int) -> bool:
        survey = self.survey
        if not survey.is_whole[k] or survey.numbers[k] < max(2, 0.9 * survey.rows):
            return False
        others = [j for j in self.samples if j != k and survey.spread[j] > 0]
        if others and survey.is_whole[others].mean() < 0.5:
            return bool(survey.spread[k] or survey.least[k])  # Signals often start or end at 0.
        # Among whole numbers, classes are a short run without gaps that the next column lacks.
        is_dense = len(set(self.column(k))) > 0.6 * (survey.spread[k] + 1)
        is_short = bool(others) and 0 < 3 * survey.spread[k] < survey.spread[others].max()
        is_apart = not survey.spread[k] / 2 <= survey.spread[beside] <= 2 * survey.spread[k]
        return is_dense and is_short and is_apart

    def labels(self, layout: str) -> Labels | None:
        if self.label is None:
            return None
        try:
            labels = self.labels_in(self.label)
        except NotClassesError as error:
            raise AmbiguousInputError(f"{error}; choose another label_column, or none") from None
        if layout == "NL":
            return labels
        if len(labels.names) == 1:
            items = len(self.samples) if layout == "LN" else 1
            return labels._replace(codes=np.zeros(items, np.int64))
        if self.settings.label_column is not None:
            raise AmbiguousInputError(
                f"{labels.origin} changes from row to row, and with layout {layout} a signal runs "
                "down the rows; cut the table into one file for each class"
            )
        self.dropped.append(self.label)
        return None


def sort_columns(
    names: list[str], survey: Survey, column: Callable[[int], list[str]], settings: Settings
) -> Roles:
    """`column` gives the text of a whole column. Where a guess could be wrong, this asks."""
    return _Sorter(names, survey, column, settings).roles()
