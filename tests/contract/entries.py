"""Every public layer and function that takes a signal, in the one form that the contract tests.

A new name in an `__all__` joins `ENTRIES`, or else `TAKES_NO_SIGNAL`.
"""

import tempfile
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn
from torch.utils._pytree import tree_leaves

import dtcwt_torch as dt
import dtcwt_torch.numpy.compat
import dtcwt_torch.plot
from dtcwt_torch import compat
from dtcwt_torch import numpy as dtcwt
from dtcwt_torch.compat.dwt import lowlevel
from dtcwt_torch.numpy import registration, sampling
from dtcwt_torch.numpy.numpy import lowlevel as columns
from dtcwt_torch.sklearn import WaveletFeatures
from tests.helpers import noise

HUGE = 10**9 + 1
HISTOGRAM = ("thresholds", "phases", "per_octave")


class Entry(NamedTuple):
    """Some public names, and a model that uses them together.

    Attributes:
        names: The names covered, as in `tests/interface.txt` but without "dt.".
        axes: The number of axes of the signal.
        make: Builds a module from `settings`. It takes (N, 3, *size), and gives tensors (N, ...).
        absurd: Changes to the settings, each of which must be refused.
        degree: Scaling the input by c scales the results by c ** degree. None if they do not scale.
        units: For each setting that has units, the power of c by which it must be scaled too.
        ignores_offset: The slice of the results that a constant added to the input leaves alone.
        exempt: The clauses of the contract that do not hold, each with the reason.
    """

    names: list[str]
    axes: int
    make: Callable[..., nn.Module]
    settings: dict[str, Any]
    absurd: tuple[dict[str, Any], ...] = ()
    degree: int | None = 1
    units: dict[str, int] = {}  # noqa: RUF012
    ignores_offset: slice = slice(0)
    exempt: dict[str, str] = {}  # noqa: RUF012


class Applied(nn.Module):
    """A module that returns the tensors of `function(x, *layers, **settings)` as a flat list."""

    def __init__(self, function, *layers, **settings):
        super().__init__()
        self.function, self.layers, self.settings = function, nn.ModuleList(layers), settings

    def forward(self, x):
        return tree_leaves(self.function(x, *self.layers, **self.settings))


def of_layer(function, kind, *first):
    """Return an `Entry.make` that builds the layer `kind` from the settings, for `function`."""
    return lambda **settings: Applied(function, kind(*first, **settings))


def of_function(function, **fixed):
    """Return an `Entry.make` that gives the settings to `function` itself."""
    return lambda **settings: Applied(function, **fixed, **settings)


def called(x, layer):
    return layer(x)


def other_than(x):
    """Return a second signal, each item of which depends only on the same item of `x`."""
    return x.flip(1).roll(1, -1)


# The transforms.

# For each family: its function's name, its numbers of axes, and the settings of its filters.
FAMILIES = {
    "DTCWT": ("dtcwt", (1, 2, 3), {"biort": "legall", "qshift": "qshift_b", "mode": "symmetric"}),
    "UndecimatedDTCWT": ("undecimated_dtcwt", (1, 2, 3), {"biort": "legall", "mode": "periodic"}),
    "PacketDTCWT": ("packet_dtcwt", (1, 2, 3), {"bands": 4, "extension": "db2"}),
    "FourierDTCWT": ("fourier_dtcwt", (1, 2, 3), {"wavelet": "db3"}),
    "Orthoconjugate": ("orthoconjugate", (1, 2), {"wavelet": "db2", "projection": "d6"}),
    "DWT": ("dwt", (1, 2, 3), {"wavelet": "db2", "mode": "reflect"}),
    "UndecimatedDWT": ("undecimated_dwt", (1, 2, 3), {"wavelet": "db2"}),
}


def every_method(x, forward, inverse):
    pyramid = forward(x)
    of_bands = [pyramid.highpasses, forward.magnitudes(x).highpasses, forward.energies(x)]
    return pyramid.lowpass, inverse(pyramid), forward.adjoint(pyramid), of_bands


def there_and_back(x, name, levels, **filters):
    pyramid = getattr(dt.functional, name)(x, levels, **filters)
    return (
        pyramid.lowpass,
        getattr(dt.functional, f"i{name}")(pyramid, **filters),
        pyramid.highpasses,
    )


def transform_entries(family, axes):
    (function, _, filters), name = FAMILIES[family], f"{family}{axes}d"
    function, settings = f"{function}{axes}d", {"levels": 1 if "Packet" in name else 2, **filters}

    def layers(levels, **own):
        return Applied(
            every_method, getattr(dt, name)(levels, **own), getattr(dt, f"I{name}")(**own)
        )

    absurd = [{"levels": HUGE}]
    if "bands" in filters:
        absurd.append({"bands": HUGE})
    if family == "FourierDTCWT":
        absurd.append({"wavelet": "butterworth1000000001"})
    yield Entry([name, f"I{name}"], axes, layers, settings, absurd, ignores_offset=slice(3, None))
    names = [f"functional.{function}", f"functional.i{function}"]
    make = of_function(there_and_back, name=function)
    yield Entry(names, axes, make, settings, absurd, ignores_offset=slice(2, None))


def padded_once(x, forward, inverse):
    pyramid = forward(x)
    whole = inverse(pyramid), forward.adjoint(pyramid), forward.energies(x, lowpass=True)
    return *whole, forward.mra(x), dt.estimate_sigma(pyramid), pyramid.highpasses


def padded_entry(name, padding, levels=2, **others):
    def layers(levels, **own):
        return Applied(
            padded_once, getattr(dt, name)(levels, **own), getattr(dt, f"I{name}")(**own)
        )

    settings, absurd = {"levels": levels, "padding": padding, **others}, [{"levels": HUGE}]
    return Entry([name, f"I{name}"], int(name[-2]), layers, settings, absurd)


def whole_and_by_leaves(x, tree):
    bands, leaves = tree(x), tree.split(x, ["a", "da"])
    return bands, leaves, [tree.inverse(y, size=tuple(x.shape[2:])) for y in (bands, leaves)]


def tree_entry(axes, **settings):
    name = f"WaveletPacket{axes}d"
    make = of_layer(whole_and_by_leaves, getattr(dt, name))
    return Entry([name], axes, make, {"depth": 2, **settings}, [{"depth": HUGE}])


def continuous(x, layer):
    return layer(x), layer.magnitudes(x), layer.inverse(layer(x))


def down_and_up(x, down, up):
    return down(x), up(down(x), size=tuple(x.shape[2:]))


def resampling_entry(axes, **settings):
    names = [f"WaveletDown{axes}d", f"WaveletUp{axes}d"]
    return Entry(
        names,
        axes,
        lambda **s: Applied(down_and_up, *[getattr(dt, n)(**s) for n in names]),
        settings,
    )


def learnable(start):
    qshift = dt.LearnableQShift(start)
    return Applied(every_method, dt.DTCWT2d(2, qshift=qshift), dt.IDTCWT2d(qshift=qshift))


# The layers on bands.


def between(x, transform, layer):
    return transform.inverse(layer(transform(x)))


def band_entry(name, settings, *absurd, **options):
    def make(**own):
        transform = dt.DTCWT2d(2)
        return Applied(between, transform, getattr(dt, name)(transform=transform, **own))

    units = {"sigma": 1} if isinstance(settings.get("sigma"), float) else {}
    return Entry([name], 2, make, settings, absurd, units=units, **options)


def noise_level(x, transform):
    return dt.estimate_sigma(transform(x))


def between_samples(x, transform, level):
    return dt.sample_bands(transform(x), level, x.new_full((2, 2), 0.7))


# Features and losses.


def scattering_entry(axes, *absurd, **settings):
    name, absurd = f"Scattering{axes}d", [*absurd, {"levels": 30, "order": 30}, {"order": HUGE}]
    absurd += [{"levels": HUGE}, {"levels": 20, "order": 1, "oversampling": 20}]
    return Entry([name], axes, of_layer(called, getattr(dt, name)), settings, absurd)


def histogram(unit, offset=0.0, **settings):
    layer = dt.BandHistogram1d(**settings).fit(unit * noise(4, 3, 16, seed=3) + offset)
    return Applied(called, layer)


def compared(x, layer):
    y, mask = other_than(x), torch.linspace(0, 1, x.shape[-1], dtype=x.dtype, device=x.device)
    return layer(x, y), layer(x, y, mask=mask), layer.map(x, y)


def loss_entry(name, transform, axes, settings, *absurd, **options):
    make = of_layer(compared, getattr(dt, name), transform)
    settings = settings | {"reduction": "none"}
    return Entry([name], axes, make, settings, absurd, ignores_offset=slice(None), **options)


# Tiles and streams.


def denoiser(function):
    def make(sigma, **settings):
        forward = dt.DWT2d(1, "db2")
        model = nn.Sequential(forward, dt.SoftThreshold(forward, sigma), dt.IDWT2d("db2"))
        return Applied(function, model, **settings)

    return make


def by_tiles(x, model, tile):
    return dt.tiled(model, x, (tile, 10 * tile))


def by_blocks(x, model, **settings):
    stream = dt.Stream(model, **settings)
    return torch.cat([*map(stream.push, x.tensor_split(3, -1)), stream.flush()], -1)


# Motion.


def moved(x, name):
    estimate, y = getattr(dt, name), x.roll(1, -1)
    mask = torch.arange(x.shape[-1], device=x.device) != 3
    return estimate(x, y), estimate(x, y, mask=mask, initial=torch.ones_like(x[:, :2]))


def warped(x, **settings):
    flow = x[:, :2] / x.detach().abs().amax((1, 2, 3), keepdim=True)
    return dt.warp(x, flow, **settings), dt.warp(torch.complex(x, x.flip(1)), flow, **settings)


# pytorch_wavelets' interface.


def compat_round_trip(x, forward, inverse):
    lowpass, bands = forward(x)
    return lowpass, inverse((lowpass, bands)), bands


def compat_entry(forward, inverse, aliases, axes, **filters):
    def make(J, **own):
        layers = getattr(compat, forward)(J=J, **own), getattr(compat, inverse)(**own)
        return Applied(compat_round_trip, *layers)

    names = [f"compat.{name}" for name in (forward, inverse, *aliases.split())]
    return Entry(
        names, axes, make, {"J": 2, **filters}, [{"J": HUGE}], ignores_offset=slice(2, None)
    )


class Lowlevel(nn.Module):
    def __init__(self, mode):
        super().__init__()
        self.mode = mode
        self.register_buffer("taps", torch.tensor([[1.0, 1.0], [1.0, -1.0]]) / 2**0.5)

    def forward(self, x):
        taps, mode, number = [*self.taps], self.mode, lowlevel.mode_to_int(self.mode)
        halves, quarters = lowlevel.afb1d(x, *taps, mode), lowlevel.afb2d(x, taps, mode)
        pair, bands = (
            lowlevel.AFB1D.apply(x.flatten(2), *taps, number),
            lowlevel.AFB2D.apply(x, *taps, *taps, number),
        )
        return [
            lowlevel.sfb1d(halves[:, ::2], halves[:, 1::2], *taps, mode),
            lowlevel.sfb2d(*[quarters[:, k::4] for k in range(4)], taps, mode),
            lowlevel.SFB1D.apply(*pair, *taps, number),
            lowlevel.SFB2D.apply(*bands, *taps, *taps, number),
        ]


# Functions that take NumPy arrays or files, or return no tensors.

NOT_TORCH = dict.fromkeys(["gradients", "compile", "cuda"], "its results are not differentiable")
ONE_AT_A_TIME = NOT_TORCH | {"empty": "it takes one signal, and no batch"}
DTCWT_SIZES = {"sizes": "dtcwt refuses odd sizes here, and so does its stand-in"}


def for_each_item(x, each, **settings):
    """Apply `each` to every item's first channel as a NumPy array, and stack the results."""
    results = [tree_leaves(each(item[0].numpy(), **settings)) for item in x.detach()]
    return [torch.from_numpy(np.stack(arrays)) for arrays in zip(*results, strict=True)]


def array_entry(names, axes, function, settings, *absurd, exempt=(), **options):
    make, exempt = of_function(for_each_item, each=function), ONE_AT_A_TIME | dict(exempt)
    return Entry(names, axes, make, settings, absurd, exempt=exempt, **options)


def by_class(x, nlevels, biort):
    transform = getattr(dtcwt, f"Transform{x.ndim}d")(biort)
    pyramid = transform.forward(x, nlevels)
    return pyramid.lowpass, transform.inverse(pyramid), list(pyramid.highpasses)


def by_function(x, nlevels, biort):
    ending = ["", "2", "3"][x.ndim - 1]
    lowpass, bands = getattr(dtcwt.compat, f"dtwavexfm{ending}")(x, nlevels, biort)
    return lowpass, getattr(dtcwt.compat, f"dtwaveifm{ending}")(lowpass, bands, biort), list(bands)


def dtcwt_entries(axes, *endings):
    functions = [f"numpy.compat.dtwave{way}fm{ending}" for way in "xi" for ending in endings]
    for names, function in ([f"numpy.Transform{axes}d"], by_class), (functions, by_function):
        options = {"exempt": DTCWT_SIZES if axes != 2 else {}, "ignores_offset": slice(2, None)}
        settings = {"nlevels": 2, "biort": "legall"}
        yield array_entry(names, axes, function, settings, {"nlevels": HUGE}, **options)


def filtered_columns(x):
    taps = np.array([0.25, 0.75, 0.5, -0.5])
    both = [function(x, taps, taps[::-1]) for function in (columns.coldfilt, columns.colifilt)]
    return columns.colfilter(x, taps[:3]), both


def resampled(x, method):
    bands, places = np.stack([x + 1j * x] * 6, -1), np.array([0.3, 1.6])
    return [
        *[sampling.sample(x, places, places, method), sampling.rescale(x, (5, 4), method)],
        *[sampling.upsample(x, method), sampling.sample_highpass(bands, places, places, method)],
        *[
            sampling.rescale_highpass(bands, (5, 4), method),
            sampling.upsample_highpass(bands, method),
        ],
    ]


def registered(x):
    return registration.estimatereg(
        *[dtcwt.Transform2d().forward(y) for y in (x, np.roll(x, 1, 1))]
    )


def warped_by_blocks(x, method):
    motion, pyramid = np.full((2, 2, 6), 0.01), dtcwt.Transform2d().forward(x, 2)
    bands = registration.warptransform(pyramid, motion, [1], method).highpasses[1]
    return registration.warp(x, motion, method), bands


def variance_over_shifts(x, levels):
    return dt.metrics.shift_variance(
        dt.DTCWT1d(levels, mode="periodic"), torch.from_numpy(x)
    ).numpy()


def drawn(x):
    from matplotlib.figure import Figure

    ax = dt.plot.pyramid(dt.DTCWT2d(1)(torch.from_numpy(x)), Figure().subplots())
    return ax.images[0].get_array().filled(0)


def scalogram(x):
    from matplotlib.figure import Figure

    ax = dt.plot.scalogram(dt.CWT1d([0.1, 0.4]), torch.from_numpy(x), Figure().subplots())
    return ax.collections[0].get_array().filled(0)


def by_sklearn(x, **settings):
    estimator = WaveletFeatures(**settings).fit(noise(2, *x.shape[1:]).numpy())
    return torch.from_numpy(estimator.transform(x.detach().numpy()))


def extracted(x, **settings):
    with tempfile.TemporaryDirectory() as folder:
        options = {"layout": "NCL", "device": "cpu", "quiet": True, "strict": True}
        store = dt.extract_features(x.detach().numpy(), f"{folder}/store", **options, **settings)
        return torch.from_numpy(np.array(store))


REFUSES = dict.fromkeys(["empty", "non-finite"], "a data set must have items, and finite ones")

ENTRIES = [
    *[
        e
        for name, (_, each, _) in FAMILIES.items()
        for n in each
        for e in transform_entries(name, n)
    ],
    padded_entry("DTCWT2d", "symmetric"),
    padded_entry("FourierDTCWT1d", "zeros"),
    padded_entry("FourierDTCWT1d", "edge", mode="symmetric"),
    padded_entry("FourierDTCWT2d", "symmetric", mode="symmetric"),
    padded_entry("PacketDTCWT2d", "edge", 1, mode="symmetric"),
    *[tree_entry(axes, **own) for axes in (1, 2) for own in ({}, {"wavelet": "db2"})],
    Entry(
        ["CWT1d"],
        1,
        of_layer(continuous, dt.CWT1d, [1.0, 4.0]),
        {"sample_rate": 10.0, "wavelet": "morse", "width": 3.0, "stride": 1},
        [{"width": HUGE}, {"stride": HUGE**2}],
        ignores_offset=slice(None),
    ),
    *[
        Entry(
            [name],
            2,
            denoiser(function),
            {"sigma": 0.5, **settings},
            units={"sigma": 1},
            exempt={"compile": "it is a loop around a model, which can itself be compiled"},
        )
        for name, function, settings in (
            ("tiled", by_tiles, {"tile": 8}),
            ("Stream", by_blocks, {"margin": 4, "dim": 3}),
        )
    ],
    *[resampling_entry(axes, biort="legall", mode="symmetric") for axes in (1, 2, 3)],
    *[resampling_entry(axes, wavelet="db2") for axes in (1, 2, 3)],
    Entry(["LearnableQShift"], 2, learnable, {"start": "qshift_b"}, ignores_offset=slice(3, None)),
    band_entry("BandGain", {"channels": 3}, {"channels": HUGE}),
    band_entry("ChannelMix", {"in_channels": 3, "out_channels": 2}, {"out_channels": HUGE}),
    band_entry(
        "BandConv",
        {"in_channels": 3, "kernel_size": 3},
        {"kernel_size": HUGE},
        {"in_channels": 10**5},
    ),
    band_entry("SoftThreshold", {"sigma": 0.5}),
    band_entry("SoftThreshold", {"sigma": "auto"}),
    band_entry("BandThreshold", {"sigma": 0.5, "rule": "firm", "ratio": 3.0}),
    band_entry("BandThreshold", {"sigma": 0.5, "rule": "soft", "threshold": "bayes"}),
    band_entry("BandThreshold", {"sigma": 0.5, "rule": "soft", "threshold": "sure"}),
    Entry(
        ["WaveletDenoiser2d"],
        2,
        of_layer(called, dt.WaveletDenoiser2d),
        {"width": 3, "pretrained": False},
        [{"width": HUGE}],
    ),
    *[
        Entry(
            ["denoise"],
            len(dim),
            of_function(dt.denoise, dim=dim),
            {"channel_dim": 1, "noise": kind, "method": "shrinkage"},
            exempt={"compile": "it chooses its steps by its input's values"},
        )
        for dim, kind in [((2,), "correlated"), ((2, 3), "poisson"), ((2, 3, 4), "white")]
    ],
    band_entry("BivariateShrinkage", {"sigma": 0.5, "window": 3}, {"window": HUGE}),
    *[
        Entry(
            ["estimate_sigma"],
            axes,
            of_layer(noise_level, kind),
            {"levels": 1},
            ignores_offset=slice(None),
            exempt={"shows": "its median passes over the coefficients that are NaN"},
        )
        for axes, kind in [(1, dt.DWT1d), (2, dt.FourierDTCWT2d), (3, dt.DTCWT3d)]
    ],
    Entry(
        ["sample_bands"],
        2,
        lambda level: Applied(between_samples, dt.DTCWT2d(2), level=level),
        {"level": 2},
        [{"level": HUGE}],
        ignores_offset=slice(None),
    ),
    scattering_entry(1, {"per_octave": HUGE}, levels=3, order=2, per_octave=2, log=False),
    scattering_entry(2, levels=2, order=2, oversampling=1, padding="symmetric"),
    scattering_entry(3, levels=1, order=1),
    Entry(
        ["SubbandEnergy"],
        2,
        of_layer(called, dt.SubbandEnergy, dt.DTCWT2d(2)),
        {"log": True, "log_offset": 0.125},
        degree=None,
        ignores_offset=slice(None),
    ),
    Entry(
        ["BandHistogram1d"],
        1,
        histogram,
        {"thresholds": 3, "phases": 2, "per_octave": 1, "temperature": 0.5, "unit": 1.0},
        [*[{name: HUGE} for name in HISTOGRAM], dict.fromkeys(HISTOGRAM, 4000)],
        degree=0,
        units={"unit": 1},
        ignores_offset=slice(None),
    ),
    loss_entry(
        "WaveletLoss",
        dt.DTCWT2d(2),
        2,
        {"on": "magnitude", "p": 1, "lowpass_weight": 0.5},
        {"p": HUGE},
    ),
    loss_entry("WaveletLoss", dt.FourierDTCWT1d(2), 1, {"on": "complex", "p": 2}, degree=2),
    loss_entry("WaveletLoss", dt.DTCWT1d(2), 1, {"huber": 0.5}, units={"huber": 1}),
    loss_entry("WaveletLoss", dt.DWT3d(1, "db2"), 3, {}),
    loss_entry(
        "CWSSIM",
        dt.DTCWT2d(2),
        2,
        {"window": 3, "k": 0.125},
        {"window": HUGE},
        degree=0,
        units={"k": 2},
    ),
    *[
        Entry([name], 2, of_function(moved, name=name), {}, degree=0, ignores_offset=slice(None))
        for name in ("estimate_flow", "estimate_affine")
    ],
    Entry(["warp"], 2, of_function(warped), {"mode": "bilinear", "padding": "reflection"}),
    Entry(["warp"], 2, of_function(warped), {"mode": "bicubic", "padding": "zeros"}),
    compat_entry(
        "DTCWTForward",
        "DTCWTInverse",
        "DTCWT IDTCWT",
        2,
        biort="legall",
        qshift="qshift_b",
        o_dim=2,
        mode="symmetric",
    ),
    compat_entry(
        "DWTForward", "DWTInverse", "DWT IDWT DWT2D IDWT2D", 2, wave="db2", mode="symmetric"
    ),
    compat_entry(
        "DWT1DForward", "DWT1DInverse", "DWT1D IDWT1D", 1, wave="db2", mode="periodization"
    ),
    *[
        Entry(
            [f"compat.{name}"],
            2,
            of_layer(called, getattr(compat, name)),
            {"biort": "near_sym_b", "magbias": 0.125, "combine_colour": flag},
            units={"magbias": 1},
        )
        for name, flag in (("ScatLayer", True), ("ScatLayerj2", False))
    ],
    Entry(
        [
            f"compat.dwt.lowlevel.{name}"
            for way in "as"
            for n in "12"
            for name in (f"{way}fb{n}d", f"{way}fb{n}d".upper())
        ],
        2,
        Lowlevel,
        {"mode": "symmetric"},
    ),
    *dtcwt_entries(1, ""),
    *dtcwt_entries(2, "2", "2b"),
    *dtcwt_entries(3, "3"),
    array_entry(
        [f"numpy.numpy.lowlevel.{name}" for name in columns.__all__],
        2,
        filtered_columns,
        {},
        exempt=DTCWT_SIZES,
    ),
    array_entry(
        [f"numpy.sampling.{name}" for name in sampling.__all__], 2, resampled, {"method": "lanczos"}
    ),
    array_entry(
        ["numpy.registration.estimatereg"], 2, registered, {}, degree=0, ignores_offset=slice(None)
    ),
    array_entry(
        ["numpy.registration.warp", "numpy.registration.warptransform"],
        2,
        warped_by_blocks,
        {"method": "bilinear"},
    ),
    array_entry(
        ["metrics.shift_variance"],
        1,
        variance_over_shifts,
        {"levels": 2},
        {"levels": HUGE},
        degree=2,
        ignores_offset=slice(None),
        exempt={"sizes": "a variance needs two shifts"},
    ),
    *[
        array_entry(
            [name],
            axes,
            function,
            {},
            ignores_offset=slice(None),
            exempt={"shows": "a picture leaves NaN blank"},
        )
        for name, axes, function in [("plot.pyramid", 2, drawn), ("plot.scalogram", 1, scalogram)]
    ],
    Entry(
        ["sklearn.WaveletFeatures"],
        1,
        of_function(by_sklearn),
        {"features": "energies", "levels": 2, "log": False},
        [{"levels": HUGE}],
        ignores_offset=slice(None),
        exempt=NOT_TORCH | REFUSES,
    ),
    Entry(
        ["extract_features"],
        1,
        of_function(extracted),
        {"features": "energies", "levels": 2, "batch_size": 2},
        [{"levels": HUGE}],
        exempt=NOT_TORCH | REFUSES | {"units": "it skips samples past 1e15, and says so"},
    ),
]

# The public names that need no entry, by reason. A name that ends in a dot covers a whole module.
TAKES_NO_SIGNAL = {
    "filters, and measures or pictures of them": """
        filters. metrics.Aliasing metrics.aliasing_ratio metrics.half_sample_delay_error
        metrics.vanishing_moments metrics.wrong_side_energy plot.atoms plot.spectra plot.wavelets
        compat.dtcwt.coeffs. numpy.coeffs. compat.dwt.lowlevel.prep_filt_afb1d
        compat.dwt.lowlevel.prep_filt_afb2d compat.dwt.lowlevel.prep_filt_afb2d_nonsep
        compat.dwt.lowlevel.prep_filt_sfb1d compat.dwt.lowlevel.prep_filt_sfb2d
        compat.dwt.lowlevel.prep_filt_sfb2d_nonsep""",
    "results and descriptions": "Description FeatureDataset Pyramid load_features numpy.Pyramid",
    "settings": """
        available_backends backend keep_kernels compat.install numpy.install numpy.pop_backend
        numpy.push_backend numpy.preserve_backend_stack compat.dwt.lowlevel.int_to_mode
        compat.dwt.lowlevel.mode_to_int""",
    "conversions of arrays and coordinates": "numpy.utils. numpy.registration.velocityfield",
}
