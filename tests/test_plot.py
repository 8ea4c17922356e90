"""`plot`: what each figure shows, and its axes."""

import numpy as np
import pytest
import torch
from matplotlib.figure import Figure

import dtcwt_torch as dt
from dtcwt_torch import plot
from tests.helpers import noise, run_python


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.mark.parametrize(
    "layer",
    [dt.DTCWT1d(skip_levels=2), dt.DTCWT2d(2), dt.PacketDTCWT1d(), dt.PacketDTCWT2d(real=True)],
)
def test_a_pyramid_is_drawn_level_by_level(ax, layer):
    pyramid = layer(noise(3, 40, 50).requires_grad_())
    assert plot.pyramid(pyramid, ax) is ax
    assert len(ax.images) == 2
    drawn = ax.images[0].get_array()
    assert drawn.mean() == pytest.approx(pyramid.highpasses[0].abs().mean().item())


def test_spectra_peak_at_the_centre_frequencies(ax):
    layer = dt.PacketDTCWT1d(2)
    lines = plot.spectra(layer, [2], ax).lines
    peaks = [line.get_xdata()[np.argmax(line.get_ydata())] for line in lines]
    assert peaks == pytest.approx(layer.centre_frequencies[1].tolist(), abs=0.01)


@pytest.mark.parametrize(
    "layer", [dt.DTCWT1d(7), dt.DWT1d(7, "sym8"), dt.DTCWT1d(7, padding="zeros")]
)
def test_with_a_sample_rate_a_click_is_drawn_at_its_time(ax, layer):
    plot.pyramid(layer(1.0 * (torch.arange(3000) == 1500)), ax, sample_rate=1000)
    for image in ax.images:
        (begin, end, *_), (power,) = image.get_extent(), image.get_array() ** 2
        width = (end - begin) / len(power)
        assert abs(begin + width * (power.argmax() + 0.5) - 1.5) <= 0.75 * width
    assert (ax.get_xlim(), ax.get_xlabel()) == ((0, 3), "time (seconds)")
    assert [label.get_text() for label in ax.get_yticklabels()[:2]] == ["250 to 500", "125 to 250"]


def test_wavelets_and_spectra_in_seconds_and_hertz():
    for draw, factor in ((plot.wavelets, 1 / 250), (plot.spectra, 250)):
        plain, scaled = (
            draw(dt.DTCWT1d(), ax=Figure().subplots(), sample_rate=rate) for rate in (None, 250)
        )
        assert np.allclose(scaled.lines[0].get_xdata(), factor * plain.lines[0].get_xdata())
        assert scaled.get_xlabel() in ("time (seconds)", "frequency (Hz)")
    with pytest.raises(ValueError, match="sample_rate must be above 0"):
        plot.spectra(dt.DTCWT1d(), sample_rate=0)


def test_wavelets_and_atoms(ax):
    assert len(plot.wavelets(dt.PacketDTCWT1d(), ax=ax).lines) == 9
    labels = [text.get_text() for text in plot.atoms(dt.DTCWT2d(), ax=ax).texts]
    assert labels == ["15°", "45°", "75°", "105°", "135°", "165°"]


def test_bad_arguments(ax):
    with pytest.raises(ValueError, match="1D or 2D"):
        plot.pyramid(dt.DTCWT3d()(noise(4, 4, 4)), ax)
    with pytest.raises(TypeError, match="in 2D"):
        plot.atoms(dt.DTCWT1d(), ax=ax)


@pytest.mark.slow
def test_the_example_regenerates_the_papers_figures(tmp_path):
    printed = run_python("examples/papers.py", "--out", tmp_path)
    assert "| butterworth11 | -92.81 |" in printed
    assert len(list(tmp_path.glob("*.png"))) == 5
