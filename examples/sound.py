"""Classifies short sounds with a linear head, on scattering features and on a log spectrogram.

It takes a folder of clips called class_speaker_take.wav, as in the Free Spoken Digit Dataset. With
no folder it makes up vowels.
"""

import argparse
import re
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
import soxr
import torch
from matplotlib.figure import Figure
from reporting import grouped_bars, run_and_report, save
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool1d, pad

import dtcwt_torch as dt

RATE, FRAMES, CELL = 8000, 8, 256
TEST_TAKES, VALIDATION_TAKES = range(5), range(5, 15)
# From clips (N, L) to (N, channels, frames).
Front = Callable[[Tensor], Tensor]


class Clip(NamedTuple):
    samples: Tensor
    label: str
    speaker: str
    take: int


def clips_in(folder: Path) -> list[Clip]:
    clips = []
    for path in sorted(folder.rglob("[!.]*.[wW][aA][vV]")):
        if (name := re.fullmatch(r"([^_]+)_(.+)_(\d+)", path.stem)) is None:
            raise ValueError(f"{path} is not called class_speaker_take.wav")
        try:
            samples, rate = soundfile.read(path, dtype="float32", always_2d=True)
        except soundfile.LibsndfileError as error:
            raise ValueError(str(error)) from None
        if not len(samples):
            raise ValueError(f"{path} has no samples")
        mono = torch.from_numpy(soxr.resample(samples.mean(1), rate, RATE))
        clips.append(Clip(mono, name[1], name[2], int(name[3])))
    if len({clip.speaker for clip in clips}) < 2:
        raise ValueError(f"{folder} must be a folder with .wav clips of two speakers or more")
    return clips


def made_up_vowels() -> list[Clip]:
    """Harmonics under two formants, in noise. Each speaker has a pitch and a length of throat."""
    formants = {"a": (730, 1090), "e": (530, 1840), "i": (270, 2290), "o": (570, 840)}
    speakers = {"low": (100, 0.9), "middle": (150, 1.0), "high": (220, 1.15)}
    generator, clips = torch.Generator().manual_seed(0), []
    for vowel, peaks in formants.items():
        for speaker, (pitch, throat) in speakers.items():
            for take in range(20):
                jitter = 1 + 0.06 * torch.randn(3, 1, generator=generator)
                hertz = pitch * jitter[0] * torch.arange(1, 16)
                centres = throat * jitter[1:] * torch.tensor(peaks)[:, None]
                gains = (1 / (1 + ((hertz - centres) / 100) ** 2)).sum(0)
                waves = torch.sin(2 * torch.pi * hertz[:, None] * torch.arange(2048) / RATE)
                noise = 0.3 * torch.randn(2048, generator=generator)
                clips.append(Clip(gains @ waves + noise, vowel, speaker, take))
    return clips


def spectrogram(x: Tensor) -> Tensor:
    spectra = torch.stft(x, 256, 128, window=torch.hann_window(256), return_complex=True)
    return (spectra.abs() + 0.001).log()


def scattering(*per_octave: int) -> Front:
    """Make a front end that stacks a scattering layer for each value of `per_octave`.

    Narrow bands follow pitch, and whole octaves follow quick changes.
    """
    layers = [dt.Scattering1d(9, log=True, log_offset=0.01, per_octave=n) for n in per_octave]
    # The first channel is the mean, which is 0.
    return lambda x: torch.cat([layer(x[:, None])[:, 1:] for layer in layers], 1)


def kymatio(length: int = 8192) -> Front:
    """Make Kymatio's front end. It has a fixed length, so frames past a clip's end are dropped."""
    from kymatio.scattering1d.frontend.torch_frontend import ScatteringTorch1D

    layer = ScatteringTorch1D(J=8, shape=length, Q=12)

    def front(x: Tensor) -> Tensor:
        frames = layer(pad(x, (0, length - x.shape[-1])).contiguous())
        return (frames[:, 1:, : x.shape[-1] // CELL].abs() + 1e-6).log()

    return front


def features_of(clips: list[Clip], front: Front) -> np.ndarray:
    """Return each clip's features, averaged over 8 spans. Clips of like length share a batch."""
    by_length, rows = defaultdict(list), {}
    for k, clip in enumerate(clips):
        by_length[CELL * -(-len(clip.samples) // CELL)].append(k)
    for length, alike in by_length.items():
        for some in torch.tensor(alike).split(32):
            sounds = [clips[k].samples for k in some]
            x = torch.stack([pad(sound, (0, length - len(sound))) for sound in sounds])
            x = x / x.abs().amax(1, keepdim=True).clamp(min=1e-9)
            rows.update(zip(some.tolist(), adaptive_avg_pool1d(front(x), FRAMES), strict=True))
    return torch.stack([rows[k] for k in range(len(clips))]).flatten(1).numpy()


def accuracies(features: np.ndarray, clips: list[Clip], validate: bool) -> dict[str, float]:
    labels, speakers, takes = map(np.array, zip(*[clip[1:] for clip in clips], strict=True))
    is_test, is_validation = np.isin(takes, TEST_TAKES), np.isin(takes, VALIDATION_TAKES)

    def are_right(training: np.ndarray, scored: np.ndarray) -> np.ndarray:
        if not (training.any() and scored.any()):
            raise ValueError("every speaker needs takes both below 5 and above 14")
        head = make_pipeline(StandardScaler(), LogisticRegression(C=0.03, max_iter=500))
        head.fit(features[training], labels[training])
        return head.predict(features[scored]) == labels[scored]

    # No clip that is scored for the report is ever scored while settings are chosen.
    known = ~is_test & ~is_validation if validate else ~is_test
    usual = are_right(known, is_validation if validate else is_test)
    scored = is_validation if validate else ~is_validation
    held_out = [are_right(known & (speakers != s), scored & (speakers == s)) for s in set(speakers)]
    return {"new takes": 100 * usual.mean(), "new speaker": 100 * np.concatenate(held_out).mean()}


def main(folder: Path | None, out: Path, validate: bool, with_kymatio: bool) -> None:
    clips = made_up_vowels() if folder is None else clips_in(folder)
    fronts = {"log spectrogram": spectrogram}
    fronts |= {f"per_octave={count}": scattering(count) for count in (1, 6)}
    fronts["both stacked"] = scattering(6, 1)
    if with_kymatio:
        fronts["Kymatio"] = kymatio()
    scores, costs = {}, {}
    for name, front in fronts.items():
        start = time.process_time()
        features = features_of(clips, front)
        costs[name] = time.process_time() - start
        scores[name] = accuracies(features, clips, validate)
        shown = ", ".join(f"{problem} {value:.1f}%" for problem, value in scores[name].items())
        print(f"{name:16} {shown}; features took {costs[name]:.1f} CPU-seconds", flush=True)

    figure = Figure(figsize=(11, 3.2), layout="constrained")
    *pictures, bars = figure.subplots(1, 3, width_ratios=(2, 2, 3))
    example = pad(clips[0].samples, (0, CELL))[None]
    layer = dt.Scattering1d(8, order=1, log=True, per_octave=8)
    rising = layer.centre_frequencies[1:, 0].argsort()
    views = {"spectrogram": spectrogram(example)[0], "scattering": layer(example)[1:][rising]}
    for ax, (name, view) in zip(pictures, views.items(), strict=True):
        ax.imshow(view, "magma", aspect="auto", origin="lower")
        ax.set(title=f"{name} of '{clips[0].label}'", xlabel="frame", ylabel="band")
    grouped_bars(bars, scores, "accuracy, %")
    save(out, figure, {"accuracy": scores, "cpu_seconds": costs})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--validate", action="store_true", help="score takes 5 to 14 instead")
    parser.add_argument("--with-kymatio", action="store_true", help="if it is installed")
    run_and_report(main, parser)
