"""Reads EDF, EDF+ and BDF with edfio, in each channel's own physical unit."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import library, reading_as
from .base import Form
from .keys import chosen_channels
from .recordings import Recording, plain_rate


@dataclass
class EdfReader(Recording):
    """Annotations are no channel."""

    @reading_as("EDF")
    def __post_init__(self) -> None:
        super().__post_init__()
        self._bdf: Any = None
        file = self._opened()
        signals = file.signals
        if not signals:
            raise ValueError("it has annotations and no signal")
        if file.reserved.startswith(("EDF+D", "BDF+D")) and not file.is_continuous:
            raise ValueError("it has gaps in time; save each continuous part as a file")
        names, rates = [s.label for s in signals], [s.sampling_frequency for s in signals]
        self._numbers = chosen_channels(names, rates, self.settings.key)
        chosen = [signals[k] for k in self._numbers]
        for signal in chosen:
            if (
                signal.digital_min == signal.digital_max
                or signal.physical_min == signal.physical_max
            ):
                raise ValueError(f"its channel {signal.label} has no scale; leave it out with key")
        self.channel_names = tuple(f"{s.label} ({s.physical_dimension})" for s in chosen)
        length = file.num_data_records * chosen[0].samples_per_data_record
        self._form = Form(len(chosen), (length,), plain_rate(chosen[0].sampling_frequency))

    def form(self) -> Form:
        return self._form

    @reading_as("EDF")
    def frames(self, span: slice) -> np.ndarray:
        signals, rate = self._opened().signals, self._form.rate
        parts = [
            signals[k].get_data_slice(span.start / rate, span.stop / rate) for k in self._numbers
        ]
        return np.stack(parts, 1, dtype=np.float32)

    def _opened(self) -> Any:
        """An EDF file is mapped anew, so that what was read leaves memory. BDF is read whole."""
        if self._bdf is not None:
            return self._bdf
        edfio = library("edfio", "EDF files")
        with self.path.open("rb") as file:
            is_bdf = file.read(1) == b"\xff"
        with warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always")
            opened = (edfio.read_bdf if is_bdf else edfio.read_edf)(
                self.path, header_encoding="latin-1"
            )
        # Such as that it has fewer records than its header says.
        self.losses += {str(remark.message) for remark in remarks} - set(self.losses)
        self._bdf = opened if is_bdf else None
        return opened

    def close(self) -> None:
        super().close()
        self._bdf = None
