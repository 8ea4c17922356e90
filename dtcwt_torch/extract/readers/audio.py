"""Reads audio with soundfile, from -1 to 1."""

import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import soundfile

from ..errors import check_limit
from ..settings import Settings
from .audio_headers import is_truncated
from .base import SAMPLES_IN_A_PIECE, Form, Reader

_UNKNOWN_FRAMES = 2**63 - 1
# Subtypes in which a seek is sure to give the same samples as decoding from the start.
_EXACT_SEEKS = ("PCM_", "FLOAT", "DOUBLE", "ULAW", "ALAW")


class _Stream(soundfile.SoundFile):  # type: ignore[misc]
    """A sound file that claims not to be seekable.

    soundfile otherwise seeks after each read, which fails at the end of a file of unknown length.
    """

    def seekable(self) -> bool:
        return False


@dataclass
class AudioReader(Reader):
    path: Path = field(kw_only=True)
    settings: Settings = field(kw_only=True)

    def __post_init__(self) -> None:
        self._form: Form | None = None

    def form(self) -> Form:
        if self._form is None:
            with self._opened() as sound:
                is_known = sound.frames != _UNKNOWN_FRAMES
                frames = sound.frames if is_known else sum(map(len, self._pieces(sound)))
                self._form = Form(1, (frames,), sound.samplerate)
        return self._form

    def read(self, index: int, target: Form) -> np.ndarray:
        with self._opened() as sound:
            rate, limit = sound.samplerate, self.settings.max_values
            width = sound.channels * max((target.rate or rate) / rate, 1)
            if sound.frames != _UNKNOWN_FRAMES:
                check_limit(int(sound.frames * width), limit)
                self._form = Form(1, (sound.frames,), rate)
            pieces: list[np.ndarray] = []
            for piece in self._pieces(sound):
                check_limit(int(len(pieces) * SAMPLES_IN_A_PIECE * width), limit)
                pieces.append(piece)
        return np.concatenate(pieces).T

    def read_span(self, index: int, span: slice) -> np.ndarray | None:
        with self._opened() as sound:
            if sound.frames == _UNKNOWN_FRAMES or not sound.subtype.startswith(_EXACT_SEEKS):
                return None
            sound.seek(span.start)
            return _next_frames(sound, span.stop - span.start).T

    def pieces(self, index: int, span: slice | None, target: Form) -> Iterator[np.ndarray]:
        with self._opened() as sound:
            yield from (piece.T for piece in self._pieces(sound))

    def _pieces(self, sound: _Stream) -> Iterator[np.ndarray]:
        done, is_last = 0, False
        while not is_last:
            yield (piece := _next_frames(sound, min(SAMPLES_IN_A_PIECE, sound.frames - done)))
            done += len(piece)
            is_last = len(piece) < SAMPLES_IN_A_PIECE or done == sound.frames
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
