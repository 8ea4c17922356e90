"""What EDF files and WFDB records share: named channels, each with a unit and a rate."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..errors import AmbiguousInputError, abbreviated_list, check_limit
from ..labels.classes import NotClassesError, from_values
from ..labels.columns import MARKER_WORDS, marker_column, plain_name
from ..labels.runs import Runs
from ..settings import Settings
from .base import Channel, Form, Reader, in_pieces
from .keys import dropped_indices, indices_named, parts_of, picked_indices

_MOST_NAMES_SHOWN = 20


@dataclass
class Recording(Reader):
    """Base class for files of named channels.

    A subclass implements `samples_in` and `samples`, and calls `choose_channels` when it opens.

    Attributes:
        numbers: The place in the file of each of `channels`.
    """

    path: Path = field(kw_only=True)
    settings: Settings = field(kw_only=True)

    def samples_in(self, number: int) -> int:
        """Return the number of samples in the file's channel `number`."""
        raise NotImplementedError

    def samples(self, numbers: list[int], span: slice) -> np.ndarray:
        """Read channels of one rate as float32 (channels, samples), in physical units."""
        raise NotImplementedError

    def marker_codes(self, number: int, span: slice) -> np.ndarray:
        """The values of a channel of classes or of event markers."""
        return self.samples([number], span)[0]

    def choose_channels(self, channels: list[Channel]) -> None:
        """Apply `key` and `drop_columns`, and take labels from the channel that has them."""
        settings, names = self.settings, [channel.name for channel in channels]
        numbers = picked_indices(settings.key, names)
        if not numbers:
            shown = abbreviated_list(names, _MOST_NAMES_SHOWN)
            parts = parts_of(settings.key or "", names)
            missing = [part for part in parts if not indices_named(part, names)]
            if len(missing) < len(parts):  # Other files may have them all, so this one is skipped.
                raise ValueError(
                    f"it lacks the key's {abbreviated_list(missing)}, and has the channels {shown}"
                )
            raise AmbiguousInputError(f"it has the channels {shown}; name some with key")
        dropped = dropped_indices(settings, names)
        self.used_settings |= {"key", "drop_columns"} if dropped else {"key"}
        marker = marker_column(names, settings)
        if marker is None and settings.label_column in names:
            marker = names.index(settings.label_column)
        if marker is not None:
            runs = self._runs_in(marker, f"channel {names[marker]}")
            self.label_runs = runs._replace(rate=channels[marker].rate)
            self.used_settings.add("label_column")
        self.numbers = [k for k in numbers if k not in dropped and k != marker]
        self.channels = [channels[k] for k in self.numbers]
        if not self.channels:
            raise AmbiguousInputError("none of its channels is left; change key or drop_columns")
        if settings.key is None and settings.drop_columns != "none":
            self.doubts += [
                f"its channel {name} was read as a signal, and is named like markers; give "
                f"drop_columns = {name} to leave it out, or drop_columns = none if it is a signal"
                for name, *_ in self.channels
                if plain_name(name) in MARKER_WORDS
            ]

    def _runs_in(self, number: int, origin: str) -> Runs:
        """Read a channel of labels or markers as runs of equal values."""
        if self.settings.window is None:
            raise AmbiguousInputError(f"its {origin} has a label for each sample; give window")
        values, ends = [], []
        for span in in_pieces(slice(0, self.samples_in(number))):
            codes = self.marker_codes(number, span)
            last = np.flatnonzero(np.append(np.diff(codes), 1))
            values.append(codes[last])
            ends.append(span.start + last + 1)
        try:
            return Runs.of(from_values(np.concatenate(values), origin), np.concatenate(ends))
        except NotClassesError as error:
            raise AmbiguousInputError(f"{error}; choose another label_column") from None

    def keep_channels(self, numbers: list[int]) -> None:
        super().keep_channels(numbers)
        self.numbers = [self.numbers[k] for k in numbers]

    def form(self) -> Form:
        return Form(len(self.channels), (self.samples_in(self.numbers[0]),), self.channels[0].rate)

    def read(self, index: int, target: Form) -> np.ndarray:
        form = self.form()
        length = max(form.size + form.at(target.rate).size)
        check_limit(form.channels * length, self.settings.max_values)
        return self.samples(self.numbers, slice(0, form.size[0]))

    def read_span(self, index: int, span: slice) -> np.ndarray | None:
        return self.samples(self.numbers, span)


def plain_rate(rate: float) -> float:
    """Check a sample rate, and return it as an int if it is whole, as a store records it."""
    if not 0 < rate < 1e12:
        raise ValueError(f"its sample rate is {rate}")
    return int(rate) if float(rate).is_integer() else float(rate)
