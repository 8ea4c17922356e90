"""Each environment variable that changes the Triton kernels does so, and keeps their values."""

from pathlib import Path

import pytest

import dtcwt_torch as dt
from dtcwt_torch.backends.triton import binaries
from dtcwt_torch.backends.triton.switches import switches
from tests.backends.triton.helpers import assert_backends_agree, float32, needs_mock
from tests.gpu import simulator
from tests.gpu.binding import compiling_nothing
from tests.helpers import all_four_passes, tensors
from tests.ops.comparison import assert_kernels_match_references

pytestmark = [pytest.mark.cuda, pytest.mark.usefixtures("rewritten")]


def test_plain_loads(monkeypatch):
    monkeypatch.setenv("DTCWT_TORCH_PLAIN_LOADS", "1")
    layer, x = dt.DTCWT1d(2), float32(3, 67)
    assert_backends_agree(lambda: all_four_passes(layer, x))
    with compiling_nothing() as sources:
        layer(x)
    for text in [source.text(for_nvidia=True) for source in sources]:
        assert ("tl.load" in text, "tl.store" in text, "global" in text) == (True, True, False)


@needs_mock
@pytest.mark.parametrize(
    ("layer", "launches"), [(dt.PacketDTCWT1d(2), 6), (dt.FourierDTCWT1d(3), 4)], ids=["fir", "fft"]
)
def test_unmerged_launches(monkeypatch, layer, launches):
    monkeypatch.setenv("DTCWT_TORCH_UNMERGED", "1")
    x = float32(3, 64)
    assert_backends_agree(lambda: all_four_passes(layer, x))
    with simulator.measure() as cost:
        layer(x)
    assert cost["kernels"] == launches


@pytest.mark.parametrize("size", [64, 256])
def test_block_size(monkeypatch, size):
    monkeypatch.setenv("DTCWT_TORCH_BLOCK_SIZE", str(size))
    threads, binary = set(), binaries.binary

    def noted(*arguments):
        metadata = binary(*arguments).compiled.metadata
        threads.add(metadata.num_warps * metadata.target.warp_size)
        return binary(*arguments)

    monkeypatch.setattr(binaries, "binary", noted)
    # These use the size of a block: long filters, the octaves' adjoint, and parts side by side.
    long_filters, x = (
        dt.DTCWT1d(1, dt.filters.wavelet("db10"), mode="periodic"),
        float32(2, 1, 1400),
    )
    assert_backends_agree(lambda: tensors(long_filters(x)))
    assert_kernels_match_references(dt.Scattering1d(2, 1, per_octave=2), [x])
    assert threads == {size}


@needs_mock
@pytest.mark.parametrize(("height", "blocks"), [(1, 16), (4, 4), (100, 1)])
def test_strip_height(monkeypatch, height, blocks):
    monkeypatch.setenv("DTCWT_TORCH_STRIP_HEIGHT", str(height))
    layer, x, kernels = dt.DTCWT2d(1), float32(4, 32, 64), []
    with simulator.watch(lambda *_: None, kernels.append):
        assert_backends_agree(lambda: tensors(layer(x)))
    assert [kernel.grid[0] for kernel in kernels] == [blocks]


def test_printing_a_kernel(monkeypatch, capsys):
    monkeypatch.setenv("DTCWT_TORCH_PRINT_KERNELS", "level2up")
    for length in (20, 24):
        dt.DTCWT1d(3)(float32(length))
    path, *lines = capsys.readouterr().err.splitlines()
    (head,) = [line for line in lines if line.startswith("def ")]
    assert head.startswith("def dtcwt_filterbank1d_analysis_level2up_")
    assert head in Path(path.removeprefix("# ")).read_text()


@pytest.mark.parametrize(
    ("name", "value", "rule"),
    [
        ("BLOCK_SIZE", "100", "one of 64, 128, 256"),
        ("STRIP_HEIGHT", "-1", "a whole number from 0 to 1024"),
        ("UNMERGED", "yes", "one of 0, 1"),
    ],
)
def test_a_wrong_value_is_refused_even_by_auto(auto, monkeypatch, name, value, rule):
    monkeypatch.setenv(f"DTCWT_TORCH_{name}", value)
    switches.cache_clear()
    with pytest.raises(ValueError, match=f"DTCWT_TORCH_{name} must be {rule}; got '{value}'"):
        dt.DTCWT1d()(float32(8))
