"""What files of one recording with a sample rate share. Other rates are resampled with soxr."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import soxr

from ..errors import check_limit
from ..settings import Settings
from ..spool import Spool
from .base import Form, Reader

FRAMES_IN_A_PIECE = 2**16


@dataclass
class Recording(Reader):
    """A format gives `form` and `frames`. Arrays of frames are float32 (frames, channels)."""

    path: Path = field(kw_only=True)
    settings: Settings = field(kw_only=True)
    # Those that were chosen, if the format names them.
    channel_names: tuple[str, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        self._spool: Spool | None = None
        self._channels = 0

    def frames(self, span: slice) -> np.ndarray:
        raise NotImplementedError

    def can_seek(self) -> bool:
        return True

    def pieces(self) -> Iterator[np.ndarray]:
        (length,) = self.form().size
        for start in range(0, length, FRAMES_IN_A_PIECE):
            yield self.frames(slice(start, min(start + FRAMES_IN_A_PIECE, length)))

    def read(self, index: int, target: Form) -> np.ndarray:
        channels, (length,), rate = self.form()
        check_limit(channels * max(length, self.length_of(0, target)), self.settings.max_values)
        return resampled(self.frames(slice(0, length)), rate, target.rate).T

    def length_of(self, index: int, target: Form) -> int:
        return self.form().at(target.rate).size[0]

    def read_span(self, index: int, span: slice, target: Form) -> np.ndarray:
        if self._spool is None:
            rate = self.form().rate
            if target.rate in (None, rate) and self.can_seek():
                return self.frames(span).T
            self._spool = self._decoded(rate, target.rate or rate)
        return np.frombuffer(self._spool.view(), np.float32).reshape(-1, self._channels)[span].T

    def _decoded(self, rate: float | None, wanted: float | None) -> Spool:
        spool, stream = Spool(), None
        for piece in self.pieces():
            self._channels = piece.shape[1]
            if rate != wanted:
                stream = stream or soxr.ResampleStream(rate, wanted, self._channels)
                piece = stream.resample_chunk(np.ascontiguousarray(piece))
            spool.append(piece.tobytes())
        if stream is not None:
            spool.append(stream.resample_chunk(piece[:0], last=True).tobytes())
        return spool

    def close(self) -> None:
        self._spool = None


def resampled(frames: np.ndarray, rate: float | None, wanted: float | None) -> np.ndarray:
    return frames if rate is None or wanted in (None, rate) else soxr.resample(frames, rate, wanted)


def plain_rate(rate: float) -> float:
    """A whole one as an integer, as a store records it."""
    if not 0 < rate < 1e12:
        raise ValueError(f"its sample rate is {rate}")
    return int(rate) if float(rate).is_integer() else float(rate)
