"""Reads audio with soundfile, from -1 to 1, and resamples it with soxr."""

import os
import sys
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import soundfile
import soxr

from ..settings import Settings
from .audio_headers import is_truncated
from .base import Form, Reader, check_limit

_UNKNOWN_FRAMES, _FRAMES_IN_A_BLOCK = 2**63 - 1, 2**16


class _Stream(soundfile.SoundFile):  # type: ignore[misc]
    """soundfile seeks after each read, which fails at the end of a file of unknown length."""

    def seekable(self) -> bool:
        return False


@dataclass
class AudioReader(Reader):
    path: Path = field(kw_only=True)
    settings: Settings = field(kw_only=True)

    def form(self) -> Form:
        with self._opened() as sound:
            frames = len(self._samples(sound)) if sound.frames == _UNKNOWN_FRAMES else sound.frames
            return Form(1, (frames,), sound.samplerate)

    def read(self, index: int, target: Form) -> np.ndarray:
        with self._opened() as sound:
            rate, samples = target.rate or sound.samplerate, self._samples(sound)
            check_limit(samples.size * rate // sound.samplerate, self.settings.max_values)
            if rate != sound.samplerate:
                samples = soxr.resample(samples, sound.samplerate, rate)
        return samples.T

    def _samples(self, sound: _Stream) -> np.ndarray:
        try:
            if sound.frames == _UNKNOWN_FRAMES:
                return self._to_the_end(sound)
            check_limit(sound.frames * sound.channels, self.settings.max_values)
            samples = sound.read(sound.frames, dtype="float32", always_2d=True)
        except soundfile.LibsndfileError as error:
            raise ValueError(f"it is truncated or damaged: {error.error_string}") from None
        # The length of an MP3 file is an estimate.
        if len(samples) < sound.frames and sound.format != "MP3":
            raise ValueError(f"it is truncated after {len(samples)} of {sound.frames} frames")
        return samples

    def _to_the_end(self, sound: _Stream) -> np.ndarray:
        blocks: list[np.ndarray] = []
        while not blocks or len(blocks[-1]) == _FRAMES_IN_A_BLOCK:
            check_limit(len(blocks) * _FRAMES_IN_A_BLOCK * sound.channels, self.settings.max_values)
            blocks.append(sound.read(_FRAMES_IN_A_BLOCK, dtype="float32", always_2d=True))
        return np.concatenate(blocks)

    def _opened(self) -> _Stream:
        with self.path.open("rb") as file:
            if is_truncated(file):
                raise ValueError("it is truncated: shorter than its header says")
        try:
            # As bytes, a name need not be UTF-8.
            return _Stream(str(self.path) if sys.platform == "win32" else os.fsencode(self.path))
        except soundfile.LibsndfileError as error:
            raise ValueError(f"it cannot be read as audio: {error.error_string}") from None
