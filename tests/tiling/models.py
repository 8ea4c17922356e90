"""Random chains of the package's layers, for the property tests of tiles and streams."""

import torch
from hypothesis import strategies as st
from torch import nn

import dtcwt_torch as dt
from tests.helpers import FIR_PAIR

CHANNELS = 2
_MIRRORING = ["symmetric", "reflect", "zero", "constant", "smooth", "antisymmetric", "antireflect"]


@st.composite
def _family(draw, axes, may_wrap):
    """The name of a forward layer, its levels, and the arguments that its inverse shares."""
    names = ["DTCWT", "DTCWT", "DWT", "DWT", *["UndecimatedDTCWT"] * (axes < 3)]
    names += ["UndecimatedDWT", *["PacketDTCWT", "Orthoconjugate"] * (axes < 3)] * may_wrap
    name, levels = draw(st.sampled_from(names)), draw(st.integers(1, {1: 4, 2: 2, 3: 2}[axes]))
    short = st.sampled_from(["haar", "db2", *["db5", "bior3.5"] * (axes == 1)])
    options = {}
    if name.endswith("DWT"):
        options["wavelet"] = draw(short)
    if name == "DWT":
        options["mode"] = draw(
            st.sampled_from(_MIRRORING + ["periodic", "periodization"] * 3 * may_wrap)
        )
    if name in ("DTCWT", "UndecimatedDTCWT"):
        options["mode"] = draw(st.sampled_from(["symmetric", *["periodic"] * may_wrap]))
        options["biort"] = draw(st.sampled_from(["legall", "near_sym_a"]))
        pairs = ["qshift_06", "qshift_b", dt.LearnableQShift("qshift_06")][: 3 if axes < 3 else 1]
        options["qshift"] = draw(
            st.sampled_from(pairs + [FIR_PAIR] * (options["mode"] == "periodic"))
        )
    if name == "Orthoconjugate":
        options |= {"wavelet": "db2", "projection": "d6"}
    if name == "PacketDTCWT":
        levels = min(levels, 3 - axes)
        options |= {"real": draw(st.booleans())} if axes == 2 else {}
    if name in ("DTCWT", "PacketDTCWT", "Orthoconjugate"):
        may_be_edge = name != "DTCWT" or levels == 1
        options["padding"] = draw(st.sampled_from(["symmetric", "zeros", *["edge"] * may_be_edge]))
    return f"{name}{axes}d", levels, options


@st.composite
def _step(draw, axes, may_wrap, is_last, channels):
    """Layers that take so many channels, and the channels that they give."""
    kind = draw(
        st.sampled_from(["round trip"] * 3 + ["pyramid"] * is_last + ["scattering", "down"])
    )
    if kind == "down" and axes < 3:
        mode = draw(st.sampled_from(["symmetric", *["periodization"] * may_wrap]))
        options = draw(st.sampled_from([{}, {"wavelet": "db2", "mode": mode}]))
        down, up = (getattr(dt, f"Wavelet{way}{axes}d")(**options) for way in ("Down", "Up"))
        if draw(st.booleans()):
            return [down, up], channels
        return [down], channels * (2 if options else 4) ** axes
    name, levels, options = draw(_family(axes, may_wrap))
    if kind == "scattering" and not name.startswith(("Undecimated", "DWT")):
        layer = getattr(dt, f"Scattering{axes}d")(
            levels,
            draw(st.integers(1, 2 if axes == 1 else 1)),
            getattr(dt, name)(**options),
            oversampling=draw(st.integers(0, 1)) * (axes < 3),
            padding=draw(st.sampled_from(["edge", "symmetric"])),
        )
        return [layer], layer.out_channels(channels)
    forward = getattr(dt, name)(levels, **options, keep_lowpasses=draw(st.booleans()))
    rules = [
        lambda: dt.SoftThreshold(forward, 0.3),
        lambda: dt.BandGain(forward),
        lambda: dt.BandConv(channels, kernel_size=3, transform=forward),
        *[lambda: dt.BivariateShrinkage(forward, 0.4, 5)] * 2 * ("Packet" not in name),
    ]
    layers = [forward, *[rule() for rule in draw(st.lists(st.sampled_from(rules), max_size=2))]]
    return layers + [getattr(dt, f"I{name}")(**options)] * (kind != "pyramid"), channels


@st.composite
def chains(draw, axes, may_wrap=True):
    """For (CHANNELS, *size) in float64, with its parameters moved off their starting values."""
    count, layers, channels = draw(st.integers(1, 2 if axes == 1 else 1)), [], CHANNELS
    for step in range(count):
        own, channels = draw(_step(axes, may_wrap, step == count - 1, channels))
        layers.append(nn.Sequential(*own))
    torch.manual_seed(0)
    model = nn.Sequential(*layers).double()
    for parameter in model.parameters():
        parameter.data += 0.2 * torch.randn_like(parameter)
    return model


def denoiser(axes, levels=3, sigma=0.5, padding="symmetric", **options):
    forward = getattr(dt, f"DTCWT{axes}d")(levels, padding=padding, **options)
    inverse = getattr(dt, f"IDTCWT{axes}d")(padding=padding)
    return nn.Sequential(forward, dt.BivariateShrinkage(forward, sigma), inverse)


def assert_equal_to_rounding(found, expected):
    leaves = [torch.utils._pytree.tree_leaves(each) for each in (found, expected)]
    assert [y.shape for y in leaves[0]] == [y.shape for y in leaves[1]]
    for ours, wanted in zip(*leaves, strict=True):
        assert (ours.cpu() - wanted.cpu()).abs().max() <= 1e-12 * (1 + wanted.abs().max())
