"""Inspects a user's model: its steps, its footprint, and whether it can run on parts at all."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from torch import nn

from .._torch.private import uncompiled
from ..nn import BandHistogram1d, SubbandEnergy
from ..nn._bandwise import Bandwise
from ..nn._base import ForwardLayer, InverseLayer
from ..nn._features import _Scattering
from ..nn._resampling import _Resampling
from ..transforms.arguments import checked_count
from ..transforms.entry import Layer
from .footprints import Footprint, aligned_up, footprint_of_layer, footprint_of_transform

_USUAL_ALIGNMENT = 32


def footprint_of(model: Any, margin: int | None, alignment: int | None) -> Footprint:
    """Return a model's footprint, whose margin is never None.

    A given `margin` replaces the one that is found, and a given `alignment` is combined with it.
    """
    if not callable(model):
        raise TypeError(f"model must be a layer or a function, got {type(model).__name__}")
    margin = None if margin is None else checked_count(margin, "margin", least=0)
    alignment = None if alignment is None else checked_count(alignment, "alignment")
    layers, modules = list(_steps_of(model)), list(_modules_within(model))
    _check_each_part_stands_alone(layers, modules)
    if getattr(model, "__func__", None) is ForwardLayer.mra:
        found: Footprint | None = footprint_of_transform(model.__self__, (), True)._replace(
            keeps_planes=False
        )
    else:
        found = _footprint_of_chain(layers)
    if found is None:
        if margin is None:
            raise ValueError(_why_a_margin_is_needed(layers))
        found = _footprint_from_margin(layers, modules, margin, alignment)
    elif found.margin is None and margin is None:
        raise ValueError(
            "this model has filters in the frequency domain, which reach everywhere, so its parts "
            "cannot equal the whole. Give margin=, beyond which they are then cut off, or use a "
            "transform with FIR filters, such as the DT-CWT."
        )
    alignment = math.lcm(found.alignment, alignment or 1)
    margin = aligned_up((found.margin or 0) if margin is None else margin, alignment)
    return found._replace(margin=margin, alignment=alignment)


def _steps_of(model: Any) -> Iterator[Any]:
    """Yield the steps of a model, with each `nn.Sequential` flattened."""
    model, method = uncompiled(model), getattr(model, "__func__", None)
    if method is not None and method in (
        ForwardLayer.magnitudes,
        getattr(type(model.__self__), "forward", None),
    ):
        yield from _steps_of(model.__self__)
    elif isinstance(model, nn.Sequential) and type(model).forward is nn.Sequential.forward:
        for step in model:
            yield from _steps_of(step)
    else:
        yield model


def _modules_within(model: Any) -> Iterator[nn.Module]:
    """Yield the modules of a model or bound method, but not those that one of our layers holds.

    Those do not run by themselves.
    """
    module = getattr(model, "__self__", model)
    if isinstance(module, nn.Module):
        yield module
        for child in () if isinstance(module, Layer) else module.children():
            yield from _modules_within(child)


def _check_each_part_stands_alone(steps: Sequence[Any], modules: Sequence[nn.Module]) -> None:
    """Refuse a model that uses statistics of its whole input, which differ from part to part."""
    for step in steps:
        if isinstance(step, SubbandEnergy | BandHistogram1d):
            raise ValueError(
                f"{type(step).__name__} describes a whole signal, so no part of one gives its "
                "result; use scattering, or call it on windows of your own"
            )
    for module in modules:
        name = type(module).__name__
        if isinstance(module, Layer) and isinstance(getattr(module, "sigma", None), str):
            raise ValueError(
                f"a {name} with sigma='auto' would find another noise level in each part; give it "
                "a number, such as estimate_sigma(pyramid).mean().item() for a typical part"
            )
        if isinstance(module, nn.BatchNorm1d | nn.BatchNorm2d | nn.BatchNorm3d) and module.training:
            raise ValueError(
                f"a {name} in training mode would use each part's own statistics; call its eval()"
            )


def _is_ours(step: Any) -> bool:
    """Whether a step is a layer whose footprint we know, with no `forward` of a user's own."""
    kinds = ForwardLayer | InverseLayer | Bandwise | _Scattering | _Resampling
    return isinstance(step, kinds) and type(step).forward.__module__.startswith("dtcwt_torch.")


def _why_a_margin_is_needed(steps: Sequence[Any]) -> str:
    others = [getattr(s, "__name__", type(s).__name__) for s in steps if not _is_ours(s)]
    cause = (
        f"{others[0]} is not among them"
        if others
        else "they must take a signal, and all work along the same axes"
    )
    return (
        "give margin=, the most samples that a result depends on to either side. It is found only "
        "for this package's multilevel transforms and the layers on them, alone or in an "
        f"nn.Sequential, and {cause}."
    )


def _footprint_of_chain(layers: Sequence[Any]) -> Footprint | None:
    """Return the footprint of layers in a row, or None if it cannot be worked out.

    They must all be ours, start from a signal, and work along the same axes.
    """
    if not layers or not all(map(_is_ours, layers)):
        return None
    total, waiting = Footprint(), list(layers)
    while waiting:
        first, on_bands = waiting.pop(0), []
        inverts = False
        while isinstance(first, ForwardLayer) and waiting and not inverts:
            inverts = isinstance(waiting[0], InverseLayer)
            if not (inverts or isinstance(waiting[0], Bandwise)):
                return None
            on_bands.append(waiting.pop(0))
        step = footprint_of_layer(first, on_bands, inverts)
        if step is None or total.dim not in (None, step.dim):
            return None
        total = total.then(step)
    return total


def _footprint_from_margin(
    steps: Sequence[Any], modules: Sequence[nn.Module], margin: int, alignment: int | None
) -> Footprint:
    """Return a footprint from the user's margin, and what can be seen of the model's layers."""
    own = [
        found for module in modules if (found := footprint_of_layer(module, (), False)) is not None
    ]
    convolutions = [m for m in modules if isinstance(m, nn.Conv1d | nn.Conv2d | nn.Conv3d)]
    dims = {f.dim for f in own} | {tuple(range(-len(m.kernel_size), 0)) for m in convolutions}
    alignment = math.lcm(alignment or _likely_alignment(margin), *[f.alignment for f in own])
    return Footprint(
        margin,
        alignment,
        stride=None,
        padding=alignment,
        wraps=any(f.wraps for f in own) or any(m.padding_mode == "circular" for m in convolutions),
        has_moving_grid=any(f.has_moving_grid for f in own),
        keeps_planes=False,
        needs_floats=bool(steps) and (_is_ours(steps[0]) or steps[0] in convolutions),
        dim=dims.pop() if len(dims) == 1 else None,
    )


def _likely_alignment(margin: int) -> int:
    """Guess the alignment of a model from its margin.

    A network's strides are mostly powers of two, whose product is less than its margin. The margin
    is rounded up to the alignment, so a large margin gets one of at most half its size.
    """
    if margin <= _USUAL_ALIGNMENT:
        return 1 << max(margin - 1, 0).bit_length()
    return max(_USUAL_ALIGNMENT, 1 << margin.bit_length() - 2)
