import numpy as np
import pytest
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
