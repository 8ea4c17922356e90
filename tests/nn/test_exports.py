"""Exports that keep our kernels, and the forms that the default export takes."""

import io

import pytest
import torch
from torch import nn
from torch.export import Dim
from torch.utils._pytree import tree_leaves

import dtcwt_torch as dt
from dtcwt_torch._torch.private import RELEASE
from dtcwt_torch.ops.common import log
from tests.helpers import FIR_PAIR, IIR_PAIR, assert_near, noise, run_python
from tests.nn import zoo


def exported(model, x, **options):
    return torch.export.export(model, (x,), strict=False, **options)


def operators_of(program):
    return {str(n.target) for n in program.graph.nodes if "dtcwt_torch" in str(n.target)}


def kernels_of(function, x):
    with log.recorded() as runs:
        y = function(x)
    return y, {run.operation for run in runs if run.by != "reference"}


def round_trip(name, levels=2, **settings):
    forward = getattr(dt, name)(levels, **settings)
    return nn.Sequential(forward, dt.SoftThreshold(forward), getattr(dt, f"I{name}")(**settings))


@pytest.mark.slow
@pytest.mark.parametrize("name", zoo.MODELS)
def test_a_kept_program_runs_the_kernels_that_eager_code_does(fastest_build, name):
    model, x, file = zoo.build(name).double().eval(), noise(2, 3, 9, 14), io.BytesIO()
    with dt.keep_kernels():
        torch.export.save(exported(model, x), file)
    program = torch.export.load(io.BytesIO(file.getvalue())).module()
    (found, kept), (expected, eager) = (kernels_of(f, 2 * x) for f in (program, model))
    assert kept >= eager
    assert_near(found, expected, 1e-10)


def test_only_the_block_keeps_them_and_the_batch_may_be_dynamic():
    layer, x = dt.Scattering2d(), noise(3, 2, 8, 8)
    with dt.keep_kernels():
        program = exported(layer, x, dynamic_shapes=[{0: Dim("n", max=64)}])
        assert_near(layer(x), program.module()(x), 1e-12)
    assert operators_of(program) == operators_of(program.run_decompositions())
    assert operators_of(program) == {"dtcwt_torch.scattering.default"}
    assert_near(*[zoo.value_and_gradients(f, x[:2]) for f in (program.module(), layer)], 1e-12)
    assert not operators_of(exported(layer, x))


@pytest.mark.slow
def test_a_new_process_loads_filters_that_have_no_name(tmp_path):
    def haar(omega):
        return (1 + torch.tensor(-1j * omega).exp().numpy()) / 2**0.5

    x, taps = noise(2, 1, 16, 16), dt.filters.Orthonormal(FIR_PAIR.h0a)
    wavelets = ["butterworth5", "db3", "qshift_b", IIR_PAIR, taps, haar]
    models = [round_trip("FourierDTCWT2d", wavelet=wavelet) for wavelet in wavelets]
    models[3][1].sigma = "auto"
    for k, model in enumerate(models):
        with dt.keep_kernels():
            program = exported(model.double(), x)
        assert any("spectral" in name for name in operators_of(program)) == (
            wavelets[k] is not haar
        )
        torch.export.save(program, tmp_path / f"{k}.pt2")
    torch.save([x, [model(x) for model in models]], tmp_path / "values.pt")
    code = f"""
import torch, dtcwt_torch
x, expected = torch.load(r"{tmp_path}/values.pt")
for k, y in enumerate(expected):
    print((torch.export.load(rf"{tmp_path}/{{k}}.pt2").module()(x) - y).abs().max().item())
"""
    assert [float(error) < 1e-10 for error in run_python("-c", code).split()] == [True] * 6


@pytest.mark.slow
@pytest.mark.skipif(RELEASE < (2, 9), reason="older releases cannot pass a string to an operator")
def test_aot_inductor(fastest_build, tmp_path):
    model, x = round_trip("DTCWT2d").eval(), noise(2, 3, 16, 16, dtype=torch.float32)
    with dt.keep_kernels():
        program = exported(model, x)
    path = torch._inductor.aoti_compile_and_package(program, package_path=str(tmp_path / "a.pt2"))
    y, kernels = kernels_of(torch._inductor.aoti_load_package(path), x)
    assert kernels == {"analyse", "soft_threshold", "synthesise"}
    assert_near(y, model(x), 1e-5)


class BothWays(nn.Module):
    def __init__(self, layer):
        super().__init__()
        self.layer = layer

    def forward(self, x):
        pyramid = self.layer(x)
        changed = pyramid.map(lambda t: t.flip(-1))
        return tree_leaves([pyramid, self.layer.inverse(changed), self.layer.adjoint(changed)])


@pytest.mark.parametrize(
    "layer",
    [
        dt.DTCWT2d(3, skip_levels=2),
        dt.DTCWT2d(2, "near_sym_b_bp", "qshift_b_bp", "periodic"),
        dt.PacketDTCWT2d(2, mode="symmetric"),
        dt.Orthoconjugate2d(1),
        dt.FourierDTCWT2d(2, "db3", skip_levels=1),
        dt.FourierDTCWT2d(2, mode="symmetric"),
        dt.DWT2d(2, "bior2.2", "antireflect", skip_levels=1),
        dt.DWT2d(2, "haar", "periodization"),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_the_default_export_of_images_gives_what_the_kernels_do(layer):
    model, x = BothWays(layer), noise(2, 13, 18)
    assert_near(exported(model, x).module()(x), model(x), 1e-10)


def test_haar_exports_as_one_convolution():
    program = exported(dt.WaveletDown2d(wavelet="haar"), torch.rand(2, 3, 8, 8))
    names = [
        str(node.target).split(".")[1] for node in program.graph.nodes if "aten" in str(node.target)
    ]
    assert [
        n for n in names if n not in ("reshape", "flatten", "to", "_assert_tensor_metadata")
    ] == ["conv2d"]


def test_an_export_has_finite_gradients_at_zero_and_scales_with_its_input():
    model, x = nn.Sequential(round_trip("DTCWT2d", 1), dt.Scattering2d(1)), torch.rand(1, 1, 8, 8)
    program = exported(model, x).module()
    assert_near(
        zoo.value_and_gradients(program, 0 * x), zoo.value_and_gradients(model, 0 * x), 1e-6
    )
    assert_near(program(1e15 * x) / 1e15, model(1e15 * x) / 1e15, 1e-5)
