"""Finds a simulated bearing fault with a kurtogram of the dual-tree packet.

A pit in the outer race strikes 107 times a second, and each blow rings a resonance, under noise and
the tones of a gearbox. The band with the highest kurtosis is taken to hold the blows, and the
spectrum of its envelope should peak at their rate. See Antoni, "Fast computation of the kurtogram
for the detection of transient faults". The control is the real packet tree, with as many taps.
"""

import argparse
from pathlib import Path

import torch
from matplotlib.figure import Figure
from reporting import run_and_report, save
from torch import Tensor

import dtcwt_torch as dt

RATE, LENGTH, FAULT_HERTZ, DEPTH = 12_000, 2**14, 107.0, 4
# The height of a blow, in units of the noise. With 0 the bearing is sound.
STRENGTHS = (0.0, 0.75, 1.0, 1.25, 1.5, 2.0, 3.0)
WAVELETS = {"dual tree": None, "real tree": "sym7"}


def vibration(strength: float, count: int) -> Tensor:
    """Simulate `count` recordings of a bearing, each with its own resonance.

    The balls slip, so the blows are not quite regular.
    """
    seconds = torch.arange(LENGTH) / RATE
    gaps = 1 + 0.005 * torch.randn(count, int(0.98 * FAULT_HERTZ * LENGTH / RATE))
    places = (gaps.cumsum(1) * RATE / FAULT_HERTZ).long()
    blows = torch.zeros(count, LENGTH).scatter_(1, places, strength)
    resonance = 2000 + 3000 * torch.rand(count, 1)
    ringing = torch.exp(-700 * seconds) * torch.sin(2 * torch.pi * resonance * seconds)
    fault = torch.fft.irfft(torch.fft.rfft(blows) * torch.fft.rfft(ringing))
    gears = sum(2 / k * torch.sin(2 * torch.pi * 437 * k * seconds + k) for k in (1, 2, 3))
    return fault + gears + torch.randn(count, LENGTH)


def analysis(x: Tensor, wavelet: str | None) -> tuple[list[Tensor], Tensor]:
    """The kurtosis of each depth's bands, and the envelope spectrum of the band with the most."""
    kurtoses, spectra = [], []
    for depth in range(1, DEPTH + 1):
        tree = dt.WaveletPacket1d(depth, wavelet, "periodization" if wavelet else "periodic")
        power = tree(x).abs().square()
        power = power / power.mean(-1, keepdim=True)
        # Gaussian noise gives 2 in a one-sided band and 3 in a real one, so divide by that.
        noise = tree(torch.randn(64, LENGTH)).abs().square()
        usual = noise.square().mean((0, 2)) / noise.mean((0, 2)).square()
        kurtoses.append(power.square().mean(-1) / usual - 1)
        spectra.append(torch.fft.rfft(power - 1, norm="forward").abs()[..., : LENGTH // 32])
    chosen = torch.cat(kurtoses, 1).argmax(1)
    return kurtoses, torch.cat(spectra, 1)[torch.arange(len(x)), chosen]


def main(out: Path, trials: int) -> None:
    torch.manual_seed(0)
    hertz = torch.arange(LENGTH // 32) * RATE / LENGTH
    recordings = {strength: vibration(strength, trials) for strength in STRENGTHS}
    figure, found = Figure(figsize=(11, 5.2), layout="constrained"), {}
    axes = figure.subplot_mosaic([["k0", "s0", "share"], ["k1", "s1", "share"]])
    for row, (name, wavelet) in enumerate(WAVELETS.items()):
        results = {strength: analysis(x, wavelet) for strength, x in recordings.items()}
        misses = {
            key: hertz[spectra.argmax(1)] - FAULT_HERTZ for key, (_, spectra) in results.items()
        }
        found[name] = {key: 100 * int((m.abs() < 1.5).sum()) / trials for key, m in misses.items()}
        print(f"{name}, % found by strength: {found[name]}")
        kurtoses, spectra = results[2.0]
        image = torch.stack([k[0].repeat_interleave(2**DEPTH // len(k[0])) for k in kurtoses])
        extent = (0, RATE / 2, DEPTH + 0.5, 0.5)
        shown = axes[f"k{row}"].imshow(image, "magma", vmin=0, aspect="auto", extent=extent)
        figure.colorbar(shown, label="kurtosis above noise's")
        axes[f"k{row}"].set(title=f"Kurtogram, {name}", xlabel="frequency (Hz)", ylabel="depth")
        axes[f"k{row}"].set_yticks(range(1, DEPTH + 1))
        axes[f"s{row}"].plot(hertz, spectra[0], f"C{row}", linewidth=0.8)
        axes[f"s{row}"].set(title="Envelope of its brightest band", xlabel="frequency (Hz)")
        axes["share"].plot(STRENGTHS, found[name].values(), "o-", label=name)
    axes["share"].set(xlabel="height of a blow over the noise", ylabel="% of recordings")
    axes["share"].set_title(f"The highest peak is at {FAULT_HERTZ:g} Hz")
    axes["share"].legend()
    save(out, figure, found)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200, help="recordings at each strength")
    run_and_report(main, parser)
