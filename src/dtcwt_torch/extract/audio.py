"""Reads audio with soundfile, from -1 to 1, and resamples it with soxr."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import soundfile
import soxr

from .readers import Form, Reader, check_limit

SUFFIXES = (
    ".wav",
    ".flac",
    ".ogg",
    ".oga",
    ".opus",
    ".mp3",
    ".aif",
    ".aiff",
    ".au",
    ".caf",
    ".w64",
)


@dataclass
class AudioReader(Reader):
    path: Path = field(kw_only=True)
    limit: int = field(kw_only=True)

    def form(self) -> Form:
        with self._opened() as sound:
            return Form(1, (sound.frames,), sound.samplerate)

    def read(self, index: int, target: Form) -> np.ndarray:
        with self._opened() as sound:
            rate = target.rate or sound.samplerate
            check_limit(sound.frames * sound.channels * rate // sound.samplerate, self.limit)
            samples = sound.read(dtype="float32", always_2d=True)
            if len(samples) < sound.frames and sound.format != "MP3":
                raise ValueError(f"it ends after {len(samples)} of {sound.frames} frames")
            if rate != sound.samplerate:
                samples = soxr.resample(samples, sound.samplerate, rate)
        return samples.T

    def _opened(self) -> soundfile.SoundFile:
        try:
            sound = soundfile.SoundFile(self.path)
        except soundfile.LibsndfileError as error:
            raise ValueError(f"it cannot be read as audio: {error.error_string}") from None
        try:
            check_limit(sound.frames * sound.channels, self.limit)
            # libsndfile reads what there is of a file that was cut short, and only logs it.
            if any(
                line.startswith("data") and "should be" in line and not _streamed(line)
                for line in sound.extra_info.splitlines()
            ):
                raise ValueError("it is shorter than its header says")
        except ValueError:
            sound.close()
            raise
        return sound


def _streamed(log_line: str) -> bool:
    """Programs that write to a pipe cannot know the length, and put 0 or a huge one."""
    declared = int(log_line.split()[2])
    return declared <= 0 or declared >= 2**31 - 2**16
