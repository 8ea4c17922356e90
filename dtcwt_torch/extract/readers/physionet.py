"""Reads WFDB records, as PhysioNet publishes them, with wfdb: (value - baseline) / gain."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import library, reading_as
from .base import Form
from .keys import chosen_channels
from .recordings import Recording, plain_rate

_COMPRESSED = ("508", "516", "524")


@dataclass
class WfdbReader(Recording):
    """`path` is the header. A sample that is marked as missing comes as NaN."""

    @reading_as("WFDB")
    def __post_init__(self) -> None:
        super().__post_init__()
        # As an absolute path, which wfdb cannot take for an address.
        self._record = str(self.path.absolute().with_suffix(""))
        header = library("wfdb", "WFDB records").rdheader(self._record)
        if hasattr(header, "n_seg"):
            raise ValueError("it lists segments, which are read as recordings of their own")
        if not header.n_sig or header.sig_len == 0:
            raise ValueError("it has no samples")
        names = [name or str(k) for k, name in enumerate(header.sig_name)]
        rates = [header.fs * count for count in header.samps_per_frame]
        self._numbers = chosen_channels(names, rates, self.settings.key)
        self.channel_names = tuple(f"{names[k]} ({header.units[k]})" for k in self._numbers)
        self._per_frame, first = header.samps_per_frame[self._numbers[0]], self._numbers[0]
        for k in self._numbers:
            stored = Path(self.path.parent, header.file_name[k]).stat().st_size
            least = (header.sig_len or 0) * self._per_frame * (header.fmt[k] not in _COMPRESSED)
            if least > stored:
                raise ValueError(f"{header.file_name[k]} is shorter than its header says")
        # A header may leave the length out.
        self._knows_length = header.sig_len is not None
        length = header.sig_len * self._per_frame if self._knows_length else len(self._read())
        self._form = Form(len(self._numbers), (length,), plain_rate(rates[first]))

    def form(self) -> Form:
        return self._form

    @reading_as("WFDB")
    def frames(self, span: slice) -> np.ndarray:
        if not self._knows_length:
            return self._read()[span]
        first, skipped = divmod(span.start, self._per_frame)
        frames = self._read(sampfrom=first, sampto=-(-span.stop // self._per_frame))
        return frames[skipped : skipped + span.stop - span.start]

    def _read(self, **frames: int) -> np.ndarray:
        read = library("wfdb", "").rdrecord
        record = read(self._record, channels=self._numbers, smooth_frames=False, **frames)
        return np.stack(record.e_p_signal, 1, dtype=np.float32)
