"""FFTs and products of spectra. Like bands, spectra are real tensors with a last axis of 2.

Axis numbers count from the end and leave that axis out. ONNX knows few complex
operations, and TorchScript differentiates a complex product wrongly, so an export or a trace does
its arithmetic on the parts.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from ..._torch.modes import RECORDING, Mode, current_mode
from ..._torch.releases import can_record_real_ifft
from .indexing import selected


def fft(parts: Tensor, axes: list[int]) -> Tensor:
    return _transformed(torch.fft.fftn, _complex(parts), axes)


def ifft(parts: Tensor, axes: list[int]) -> Tensor:
    return _transformed(torch.fft.ifftn, _complex(parts), axes)


def fft_of_real(x: Tensor, axes: list[int]) -> Tensor:
    """Return the whole spectrum of a real signal, which torch fills in from a real FFT."""
    if current_mode() is Mode.EXPORT or x.numel() == 0:
        return fft(torch.stack([x, torch.zeros_like(x)], -1), axes)
    return _transformed(torch.fft.fftn, x.contiguous(), axes)


def ifft_to_real(parts: Tensor, axes: list[int]) -> Tensor:
    """Invert the whole spectrum of a real signal. `axes` must end with the last axis."""
    if not can_record_real_ifft() or parts.numel() == 0:
        return ifft(parts, axes)[..., 0]
    spectrum = _complex(parts)
    lengths = [spectrum.shape[axis] for axis in axes]
    return torch.fft.irfftn(spectrum[..., : lengths[-1] // 2 + 1], lengths, axes, "ortho")


def half_spectrum(x: Tensor) -> Tensor:
    """The FFT of a real signal's last axis, up to Nyquist. It is not normalised, to save a pass."""
    length = int(x.shape[-1])
    if current_mode() in RECORDING or x.numel() == 0:
        return fft_of_real(x, [-1])[..., : length // 2 + 1, :] * length**0.5
    return torch.view_as_real(torch.fft.rfft(x.contiguous()))


def from_half_spectrum(parts: Tensor, length: int) -> Tensor:
    """Return the inverse of `half_spectrum`, times the signal's length."""
    if current_mode() in RECORDING or parts.numel() == 0:
        re, im = parts[..., 1 : (length + 1) // 2, :].flip(-2).unbind(-1)
        whole = torch.cat([parts, torch.stack([re, -im], -1)], -2)
        return ifft(whole, [-1])[..., 0] * length**0.5
    return torch.fft.irfft(_complex(parts), length, norm="forward")


def mix(parts: Tensor, matrix: Tensor, axis: int) -> Tensor:
    """Cut an axis of a spectrum into blocks, and mix them by a complex matrix at each frequency.

    Output block o at frequency k is the sum over r of matrix[o, r, k] times input block r at k.
    """
    outputs, inputs, count, _ = matrix.shape
    folded = parts.unflatten(axis - 1, (inputs, count))
    matrix = matrix.reshape(outputs, inputs, count, *[1] * (-1 - axis), 2)
    if current_mode() in (Mode.EXPORT, Mode.TRACE):  # All at once, which takes few nodes.
        terms = _product(folded.unsqueeze(axis - 3), matrix)
        return terms.sum(axis - 2).flatten(axis - 2, axis - 1)
    blocks, columns = folded.split(1, axis - 2), matrix.unbind(1)
    total = _complex(blocks[0]) * _complex(columns[0])
    for block, column in zip(blocks[1:], columns[1:], strict=True):
        total = torch.addcmul(total, _complex(block), _complex(column))
    return torch.view_as_real(total.flatten(axis - 1, axis))


def picked(parts: Tensor, places: Tensor, weights: Tensor | None = None) -> Tensor:
    """Gather `places` along the last axis, and multiply by the complex weights if there are any."""
    if current_mode() in RECORDING or not parts.is_cpu:  # MPS cannot gather complex numbers.
        found = selected(parts, -2, places)
        return found if weights is None else product(found, weights)
    # Many times faster on the CPU than picking pairs of real numbers.
    found = _complex(parts).gather(-1, places.expand(*parts.shape[:-2], -1))
    return torch.view_as_real(found if weights is None else found.mul_(_complex(weights)))


def paired(first: Tensor, second: Tensor) -> Tensor:
    """Return `torch.stack([first, second], -1)`, several times faster by way of complex numbers."""
    if current_mode() is not Mode.EAGER or first.requires_grad or second.requires_grad:
        return torch.stack([first, second], -1)
    return torch.view_as_real(torch.complex(first, second))


def product(a: Tensor, b: Tensor) -> Tensor:
    if current_mode() in (Mode.EXPORT, Mode.TRACE):
        return _product(a, b)
    return torch.view_as_real(_complex(a) * _complex(b))


def _product(a: Tensor, b: Tensor) -> Tensor:
    (ar, ai), (br, bi) = a.unbind(-1), b.unbind(-1)
    return torch.stack([ar * br - ai * bi, ar * bi + ai * br], -1)


def _complex(parts: Tensor) -> Tensor:
    return torch.view_as_complex(
        parts.contiguous() if current_mode() in RECORDING or parts.stride(-1) != 1 else parts
    )


def _transformed(function: Callable[..., Tensor], x: Tensor, axes: list[int]) -> Tensor:
    if current_mode() is Mode.TRACE and torch.onnx.is_in_onnx_export():
        raise RuntimeError("the older ONNX exporter has no FFT; use torch.onnx.export(dynamo=True)")
    # MKL and cuFFT refuse an empty batch.
    result = function(x, dim=axes, norm="ortho") if x.numel() > 0 else x
    return torch.view_as_real(result).contiguous()


def fft_for_kernels(
    function: Callable[..., Tensor], parts: Tensor, axes: list[int], norm: str
) -> Tensor:
    """Apply one of torch's complex FFTs in eager code, with any normalisation."""
    parts = parts.contiguous()
    parts = parts.clone() if parts.storage_offset() % 2 else parts
    result = function(torch.view_as_complex(parts), dim=axes, norm=norm)
    return torch.view_as_real(result).contiguous()
