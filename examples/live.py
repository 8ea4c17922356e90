"""Denoises a live signal of 64 channels at 1 kHz, in blocks of 32 samples as they arrive.

The noise level is measured on the first second. A moving average, of the width that serves this
very signal best, is the control.
"""

import argparse
import time
from pathlib import Path

import torch
from matplotlib.figure import Figure
from reporting import run_and_report, save
from torch import Tensor, nn

import dtcwt_torch as dt

CHANNELS, RATE, SECONDS, BLOCK, LEVELS, NOISE = 64, 1000, 10, 32, 5, 0.3


def recording() -> Tensor:
    """Simulate a recording: on each channel a slow rhythm, and about two sharp spikes a second."""
    seconds = torch.arange(SECONDS * RATE) / RATE
    rhythms = torch.sin(2 * torch.pi * (3 + 5 * torch.rand(CHANNELS, 1)) * seconds)
    spikes = 1.0 * (torch.rand(CHANNELS, 1, len(seconds)) < 2 / RATE)
    around = torch.arange(-20, 21) / 3
    shape = 3 * (1 - around**2) * torch.exp(-(around**2) / 2)
    return rhythms + nn.functional.conv1d(spikes, shape[None, None], padding="same")[:, 0]


def snr(estimate: Tensor, clean: Tensor) -> float:
    return 10 * (clean.square().sum() / (estimate - clean).square().sum()).log10().item()


@torch.no_grad()
def main(out: Path) -> None:
    torch.manual_seed(0)
    torch.set_num_threads(1)
    clean = recording()
    noisy = clean + NOISE * torch.randn_like(clean)

    forward = dt.DTCWT1d(LEVELS, padding="symmetric")
    sigma = dt.estimate_sigma(forward(noisy[:, :RATE])).mean().item()
    model = nn.Sequential(
        forward, dt.BivariateShrinkage(forward, sigma), dt.IDTCWT1d(padding="symmetric")
    )
    stream, start = dt.Stream(model), time.perf_counter()
    parts = [stream.push(block) for block in noisy.split(BLOCK, -1)]
    parts.append(stream.flush())
    elapsed, denoised = time.perf_counter() - start, torch.cat(parts, -1)

    averages = [nn.functional.avg_pool1d(noisy, 2 * k + 1, 1, k) for k in range(1, 8)]
    results = {
        "noisy, dB": snr(noisy, clean),
        "moving average, dB": max(snr(average, clean) for average in averages),
        "stream, dB": snr(denoised, clean),
        "difference from the whole": (denoised - model(noisy)).abs().max().item(),
        "latency, ms": 1000 * stream.latency / RATE,
        "times real time": SECONDS / elapsed,
    }
    print(*[f"{name}: {value:.3g}" for name, value in results.items()], sep="\n")
    figure = Figure(figsize=(10, 2.8), layout="constrained")
    ax, shown = figure.subplots(), slice(RATE, 3 * RATE)
    seconds = torch.arange(noisy.shape[-1])[shown] / RATE
    ax.plot(seconds, noisy[0, shown], "0.75", linewidth=0.6, label="as it arrives")
    ax.plot(seconds, denoised[0, shown], "C0", linewidth=1, label="from the stream")
    ax.set(xlabel="time (seconds)", xlim=(1, 3))
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    save(out, figure, results)


if __name__ == "__main__":
    run_and_report(main, argparse.ArgumentParser(description=__doc__))
