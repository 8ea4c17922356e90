"""Wavelet features as a scikit-learn transformer. It needs the `sklearn` extra."""

import itertools
import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .backends.choice import own_work
from .extract import layouts
from .extract.features import Scalogram, make_layer
from .extract.settings import checked_settings
from .nn import BandHistogram1d
from .transforms.pyramid import Pyramid

try:
    from sklearn.base import BaseEstimator, TransformerMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ModuleNotFoundError(
        "this needs scikit-learn 1.6 or later: pip install 'dtcwt-torch[sklearn]'"
    ) from error

__all__ = ["WaveletFeatures"]

_LAYOUTS = {2: "NL", 3: "NCL", 4: "NCHW", 5: "NCDHW"}
_NOT_SETTINGS = ("layout", "device", "sample_rate")
# Input values in a batch: what stays in a CPU's cache, and what fills a GPU.
_CPU_BATCH, _GPU_BATCH = 2**18, 2**23


class WaveletFeatures(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """One row of features for each signal or image. Standardise them for a linear model.

    The settings are those of `extract_features`, and None leaves one to its layer.

    Args:
        features: "histograms", "scattering", "energies", "scalogram", "coefficients" or "samples".
            "auto" is histograms for signals, unless a transform or its levels are given, and
            otherwise the logarithm of scattering. Histograms learn their thresholds in `fit`.
        family: The extractor's `transform`: "dtcwt", "packet", "fourier", "orthoconjugate", "dwt"
            or "undecimated_dwt".
        layout: The axes of `X`. By default `(N, L)`, `(N, C, L)` or `(N, C, H, W)`. Grey images
            need "NHW", and "NLC" and "NHWC" have their channels last.
        device: Where the features are computed.
        sample_rate: For a scalogram, whose `frequencies` are then in hertz.

    Attributes:
        layer_: The fitted torch layer.

    Example:
        >>> signals = np.random.default_rng(0).normal(size=(20, 3, 128))
        >>> energies = WaveletFeatures("energies", levels=4).fit(signals)
        >>> energies.transform(signals).shape, energies.get_feature_names_out()[5]
        ((20, 12), 'channel1_level2_band0')
    """

    # The defaults serve estimators that were pickled without these.
    lowpass: bool | None = None
    frequencies: Any = None
    width: float | None = None
    stride: int | None = None
    sample_rate: float | None = None

    def __init__(
        self,
        features: str = "auto",
        *,
        family: str | None = None,
        levels: int | None = None,
        order: int | None = None,
        oversampling: int | None = None,
        log: bool | None = None,
        log_offset: float | None = None,
        per_octave: int | None = None,
        padding: str | None = None,
        biort: str | None = None,
        qshift: str | None = None,
        mode: str | None = None,
        bands: int | None = None,
        extension: str | None = None,
        wavelet: str | None = None,
        projection: str | None = None,
        layout: str | None = None,
        device: str = "cpu",
        lowpass: bool | None = None,
        frequencies: Any = None,
        width: float | None = None,
        stride: int | None = None,
        sample_rate: float | None = None,
    ) -> None:
        self.features, self.family, self.levels, self.order = features, family, levels, order
        self.oversampling, self.log, self.log_offset = oversampling, log, log_offset
        self.per_octave, self.padding, self.biort, self.qshift = per_octave, padding, biort, qshift
        self.mode, self.bands, self.extension, self.wavelet = mode, bands, extension, wavelet
        self.projection, self.layout, self.device = projection, layout, device
        self.lowpass, self.frequencies, self.width = lowpass, frequencies, width
        self.stride, self.sample_rate = stride, sample_rate

    @own_work()
    def fit(self, X: Any, y: Any = None) -> "WaveletFeatures":
        """Makes the layer for items of this shape."""
        x = self._standard(X, reset=True)
        given = {
            "transform" if name == "family" else name: value
            for name, value in self.get_params().items()
            if value is not None and name not in _NOT_SETTINGS
        }
        if given["features"] == "auto":
            has_histograms = x.ndim == 3 and set(given) <= {"features", "per_octave"}
            given["features"] = "histograms" if has_histograms else "scattering"
            given = given if has_histograms else {"log": True} | given
        settings = checked_settings(given, type(self).__name__)
        if self.sample_rate is not None and settings.features != "scalogram":
            raise ValueError("sample_rate is for features='scalogram'; leave it out")
        self.layer_ = make_layer(settings, x.shape[2:], self.sample_rate)
        self._item_shape = x.shape[1:]
        if isinstance(self.layer_, BandHistogram1d):
            self.layer_.fit(torch.tensor(x))
        self._names = self._named_shapes()
        return self

    @own_work()
    def transform(self, X: Any) -> np.ndarray:
        """Returns `(N, features)`, in float64 for float64 input, and otherwise in float32."""
        check_is_fitted(self)
        x, device = self._standard(X, reset=False), torch.device(self.device)
        if x.shape[1:] != self._item_shape:
            raise ValueError(
                f"the items have shape {x.shape[1:]}, and had {self._item_shape} in fit"
            )
        step = max((_CPU_BATCH if device.type == "cpu" else _GPU_BATCH) // x[0].size, 1)
        width = sum(math.prod(map(len, axes)) for axes in self._names)
        found, layer = np.empty((len(x), width), x.dtype), self.layer_.to(device)
        with torch.no_grad():
            for start in range(0, len(x), step):
                parts = _parts(layer(torch.tensor(x[start : start + step], device=device)))
                found[start : start + step] = (
                    torch.cat([y.flatten(1) for y in parts], 1).cpu().numpy()
                )
        self.layer_.cpu()  # So that its pickle loads anywhere.
        return found

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Returns a name for each feature, such as "channel0_level2_band3".

        A name ends in its position if the feature has one.
        """
        check_is_fitted(self)
        if input_features is not None:
            if len(input_features) != self.n_features_in_:
                raise ValueError(
                    f"input_features should have length equal to the {self.n_features_in_} in fit"
                )
            if not np.array_equal(
                getattr(self, "feature_names_in_", input_features), input_features
            ):
                raise ValueError("input_features is not equal to feature_names_in_")
        names = [
            "_".join(filter(None, w)) for axes in self._names for w in itertools.product(*axes)
        ]
        return np.array(names, object)

    def _standard(self, X: Any, reset: bool) -> np.ndarray:
        """Validate `X`, and arrange it as (items, channels, *size).

        Images of uint8 and uint16 are scaled to 0 to 1.
        """
        _check_one_shape(X)
        array = validate_data(self, X, reset=reset, allow_nd=True, dtype="numeric")
        layout = layouts.layout_of(array.shape, self.layout or _LAYOUTS.get(array.ndim))
        if not layout.startswith("N"):
            raise ValueError(
                f"scikit-learn has the items first, so layout starts with N; got {layout}"
            )
        x = layouts.to_standard_layout(
            array, layout, np.float64 if array.dtype == np.float64 else np.float32
        )
        return x / np.float32(255) if x.dtype == np.uint8 else x

    def _named_shapes(self) -> list[list[list[str]]]:
        """Return, for each tensor of the layer's output, a word for each index along each axis."""
        layer: Any = self.layer_
        channels, *size = self._item_shape
        own = _numbered("channel", channels)
        if isinstance(layer, BandHistogram1d):
            _, count, views, steps = layer.thresholds.shape
            phases = [*_numbered("phase", views - 1), "magnitude"]
            return [[own, _numbered("band", count), phases, _numbered("threshold", steps)]]
        output = layer(torch.zeros(1, 1, *size))
        if isinstance(layer, Scalogram):
            bands = [f"frequency{frequency:.6g}" for frequency in layer.frequencies]
            return [[own, bands, *_positions(output.shape[3:])]]
        if hasattr(layer, "paths"):
            paths = [
                "_".join(f"level{j}_band{b}" for j, b in path) or "mean" for path in layer.paths
            ]
            return [[own, paths, *_positions(output.shape[2:])]]
        if hasattr(layer, "transform"):
            levels = _numbered("level", layer.transform.levels, first=1)
            bands = _numbered("band", layer.transform.description.bands)
            words = [f"{level}_{band}" for level in levels for band in bands]
            return [[own, [*words, "lowpass"] if layer.lowpass else words]]
        if not isinstance(output, Pyramid):
            return [[own, *_positions(size)]]
        found = [[own, ["lowpass"], *_positions(output.lowpass.shape[2:])]]
        for level, h in enumerate(output.highpasses, start=1):
            assert h is not None
            where, parts = h.shape[-len(size) :], ["real", "imag"] if h.is_complex() else [""]
            bands = _numbered("band", h.numel() // where.numel())
            found.append([own, [f"level{level}"], bands, *_positions(where), parts])
        return found

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _check_one_shape(X: Any) -> None:
    is_list = isinstance(X, list | tuple) or (getattr(X, "dtype", None) == np.dtype(object))
    shapes = sorted({np.shape(item) for item in X}) if is_list else []
    if len(shapes) > 1:
        raise ValueError(
            f"the items have different shapes, from {shapes[0]} to {shapes[-1]}; cut or pad them "
            "to one, or use extract_features, whose size and window settings do that"
        )


def _parts(output: Tensor | Pyramid) -> list[Tensor]:
    if isinstance(output, Tensor):
        return [output]
    bands = [h for h in output.highpasses if h is not None]
    return [output.lowpass, *[torch.view_as_real(h) if h.is_complex() else h for h in bands]]


def _numbered(word: str, count: int, first: int = 0) -> list[str]:
    return [f"{word}{k}" for k in range(first, first + count)]


def _positions(size: Any) -> list[list[str]]:
    return [_numbered("" if axis else "at", n) for axis, n in enumerate(size)]
