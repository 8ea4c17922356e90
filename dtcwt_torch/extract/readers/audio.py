"""Reads audio with soundfile, from -1 to 1."""

import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import soundfile

from ..errors import check_limit
from .audio_headers import is_truncated
from .base import Form
from .recordings import FRAMES_IN_A_PIECE, Recording, resampled

_UNKNOWN_FRAMES = 2**63 - 1
# A seek in the others need not give the samples that decoding from the start does.
_EXACT_SEEKS = ("PCM_", "FLOAT", "DOUBLE", "ULAW", "ALAW")


class _Stream(soundfile.SoundFile):  # type: ignore[misc]
    """soundfile seeks after each read, which fails at the end of a file of unknown length."""

    def seekable(self) -> bool:
        return False


@dataclass
class AudioReader(Recording):
    def form(self) -> Form:
        with self._opened() as sound:
            is_known = sound.frames != _UNKNOWN_FRAMES
            frames = sound.frames if is_known else sum(map(len, self._pieces(sound)))
            return Form(1, (frames,), sound.samplerate)

    def read(self, index: int, target: Form) -> np.ndarray:
        with self._opened() as sound:
            rate, limit = sound.samplerate, self.settings.max_values
            width = sound.channels * max((target.rate or rate) / rate, 1)
            if sound.frames != _UNKNOWN_FRAMES:
                check_limit(int(sound.frames * width), limit)
            pieces: list[np.ndarray] = []
            for piece in self._pieces(sound):
                check_limit(int(len(pieces) * FRAMES_IN_A_PIECE * width), limit)
                pieces.append(piece)
        return resampled(np.concatenate(pieces), rate, target.rate).T

    def can_seek(self) -> bool:
        with self._opened() as sound:
            return sound.frames != _UNKNOWN_FRAMES and sound.subtype.startswith(_EXACT_SEEKS)

    def frames(self, span: slice) -> np.ndarray:
        with self._opened() as sound:
            sound.seek(span.start)
            return _next_frames(sound, span.stop - span.start)

    def pieces(self) -> Iterator[np.ndarray]:
        with self._opened() as sound:
            yield from self._pieces(sound)

    def _pieces(self, sound: _Stream) -> Iterator[np.ndarray]:
        done, is_last = 0, False
        while not is_last:
            yield (piece := _next_frames(sound, min(FRAMES_IN_A_PIECE, sound.frames - done)))
            done += len(piece)
            is_last = len(piece) < FRAMES_IN_A_PIECE or done == sound.frames
        # The length of an MP3 file is an estimate.
        if done < sound.frames != _UNKNOWN_FRAMES and sound.format != "MP3":
            raise ValueError(f"it is truncated after {done} of {sound.frames} frames")

    def _opened(self) -> _Stream:
        with self.path.open("rb") as file:
            if is_truncated(file):
                raise ValueError("it is truncated: shorter than its header says")
        try:
            # As bytes, a name need not be UTF-8.
            return _Stream(str(self.path) if sys.platform == "win32" else os.fsencode(self.path))
        except soundfile.LibsndfileError as error:
            raise ValueError(f"it cannot be read as audio: {error.error_string}") from None


def _next_frames(sound: _Stream, count: int) -> np.ndarray:
    try:
        return sound.read(count, dtype="float32", always_2d=True)
    except soundfile.LibsndfileError as error:
        raise ValueError(f"it is truncated or damaged: {error.error_string}") from None
