"""Epilogues: what a stage's kernel does with its results while they are still in registers.

Results come in pairs: the parts of a complex coefficient, or the two trees of a real array along
its last axis. Each epilogue has its kernel code in `write`, and its definition in `reference`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, avg_pool2d

from ....backends.triton.arrays import Array, Planes
from ....backends.triton.source import Pair, Source, Value, dot
from ...common.magnitude.reference import magnitude
from ...common.magnitude.triton import polar, sign

# What an array holds for each position of a band: two numbers side by side ("pairs"), two numbers
# in separate planes ("planes"), or one number, at any strides ("singles"). With "scalars" it holds
# one number for the whole band, and with None it is not used.
Layout = Literal["pairs", "planes", "singles", "scalars"] | None
# For a reference: the values of the mask, or 1 if there is none.
Mask = Tensor | float


class Site(NamedTuple):
    """Where one pair of a thread's results belongs, and how to load and store values there.

    Attributes:
        arrays: By role: the "target" to write, what is "given", a "mask", and the bands' "norms".
        outlet: The number that the names of the outlet's parameters end in.
        position: The flat index among the `area` positions of the band that `slot` names.
        indices: The position's index along each axis.
        pair: In a real array, whose trees interleave, the pair's place in the plane.
    """

    k: Source
    arrays: dict[str, Planes]
    outlet: int
    slot: Value | int
    position: Value
    indices: Sequence[Value]
    area: Value
    pair: Value | None
    mask: Value | None

    @property
    def log_offset(self) -> Value:
        return self.k.real(f"log_offset{self.outlet}")

    @property
    def weight(self) -> Value:
        return self.k.real(f"weight{self.outlet}")

    @property
    def bias(self) -> Value:
        return self.k.real(f"bias{self.outlet}")

    def load(self, role: str, layout: Layout) -> Sequence[Value]:
        k, array = self.k, self.arrays[role]
        if layout == "pairs":
            return k.load_pair(array.pointer, self._pair_index(array), self.mask)
        return [k.load(array.pointer, at, self.mask) for at in self._offsets(array, layout)]

    def store(self, layout: Layout, values: Sequence[Value]) -> None:
        k, array = self.k, self.arrays["target"]
        assert self.mask is not None
        if layout == "pairs":
            k.store_pair(array.pointer, self._pair_index(array), values, self.mask)
        else:
            for offset, value in zip(self._offsets(array, layout), values, strict=True):
                k.store(array.pointer, offset, value, self.mask)

    def _pair_index(self, array: Planes) -> Value:
        if self.pair is None:
            return array.first_pair(self.slot) + self.position
        return array.first_pair(0) + self.pair

    def _offsets(self, array: Planes, layout: Layout) -> list[Value]:
        if layout == "scalars":
            return [array.start(self.slot)]
        if layout == "singles":
            return [array.at(self.slot, self.indices)]
        first = array.start(self.slot) + self.position
        return [first, first + self.area]


class Modulus(NamedTuple):
    """The magnitude of a band, as `ops/scattering` defines it."""

    real: bool = False
    biased: bool = False

    def write(self, site: Site, pair: Pair) -> tuple[Value, Pair]:
        """Return the magnitude, and its derivative by each part."""
        bias = site.bias if self.biased else None
        if not self.real:
            return polar(site.k, pair, bias)
        size, (derivative,) = polar(site.k, [pair[0] * 2**0.5], bias)
        return size, (derivative * 2**0.5, site.k.variable())

    def reference(self, z: Tensor, bias: float) -> Tensor:
        return magnitude(z[..., :1] * 2**0.5 if self.real else z, bias * self.biased)


class Epilogue:
    """The base class of epilogues.

    Subclasses are frozen dataclasses, since they are part of the key that picks a binary.
    """

    pools = False

    @property
    def operation(self) -> str:
        """The word that starts the kernel's name."""
        raise NotImplementedError

    def layouts(self) -> dict[str, Layout]:
        """Return the layout of each array that the epilogue uses, by its role."""
        raise NotImplementedError

    @property
    def has_sums(self) -> bool:
        return False

    def write(self, site: Site, pair: Pair) -> Value | None:
        """Write the kernel's code for one pair.

        It may return a term of the sum over the band, or over a window if the epilogue `pools`.
        """
        raise NotImplementedError

    def reference(self, z: Tensor, given: Tensor, mask: Mask, outlet: "Outlet") -> list[Tensor]:
        """Return the expected target and then the sum's terms, of which either may be absent."""
        raise NotImplementedError


class Outlet(NamedTuple):
    """Where one output of a stage goes: an epilogue, and the arrays and scalars that it uses.

    Attributes:
        target: The array that the epilogue writes, or that a synthesis reads.
        given: An incoming gradient, or the values that `Errors` compares with.
        mask: A factor for each term of `Errors`.
        norms: The norm of each band, for `NormGradients`.
        sums: Receives each thread's partial sum for each band.
        log_offset: If above 0, `Magnitudes` stores log(magnitude + log_offset), and
            `MagnitudeGradients` differentiates that.
        weight: Multiplies every term of `Errors`.
        scale: Multiplies the incoming gradient of `MagnitudeGradients`.
        bias: Smooths the magnitude, if the epilogue's `Modulus` is `biased`.
    """

    epilogue: Epilogue
    target: Array | None = None
    given: Array | None = None
    mask: Array | None = None
    norms: Array | None = None
    sums: Array | None = None
    log_offset: float = 0.0
    weight: float = 1.0
    scale: float = 1.0
    bias: float = 0.0


@dataclass(frozen=True)
class Stored(Epilogue):
    """Stores the results unchanged. It is the only epilogue whose target a synthesis can read."""

    layout: Layout = "pairs"

    @property
    def operation(self) -> str:
        return "planar" if self.layout == "planes" else "filterbank"

    def layouts(self) -> dict[str, Layout]:
        return {"target": self.layout}

    def write(self, site: Site, pair: Pair) -> None:
        site.store(self.layout, pair)

    def reference(self, z: Tensor, given: Tensor, mask: Mask, outlet: Outlet) -> list[Tensor]:
        return [z]


@dataclass(frozen=True)
class Magnitudes(Epilogue):
    """Stores each magnitude, or log(magnitude + log_offset) if the offset is above 0.

    If it `pools`, the mean of each two positions along every axis takes the magnitude's place. That
    is for 1D and 2D, and the target needs a shift of 1.
    """

    modulus: Modulus
    pools: bool = False
    operation = "magnitudes"

    def layouts(self) -> dict[str, Layout]:
        return {"target": "singles"}

    def write(self, site: Site, pair: Pair) -> Value | None:
        size, _ = self.modulus.write(site, pair)
        if self.pools:
            return size
        self.store(site, size)
        return None

    def store(self, site: Site, size: Value) -> None:
        result = site.k.copy(size)
        with site.k.when(site.log_offset > 0.0):
            result.set(site.k.call("log", size + site.log_offset))
        site.store("singles", [result])

    def reference(self, z: Tensor, given: Tensor, mask: Mask, outlet: Outlet) -> list[Tensor]:
        size = self.modulus.reference(z, outlet.bias)
        if self.pools:
            size = (avg_pool1d if size.ndim == 3 else avg_pool2d)(size, 2)
        return [(size + outlet.log_offset).log() if outlet.log_offset else size]


class Gradients(Epilogue):
    """An epilogue that gives the bands' gradient, which a synthesis can take from registers."""

    def gradient(self, site: Site, pair: Pair) -> Pair:
        raise NotImplementedError

    def write(self, site: Site, pair: Pair) -> None:
        site.store("pairs", self.gradient(site, pair))


@dataclass(frozen=True)
class MagnitudeGradients(Gradients):
    """The bands' gradient, from the gradient of what `Magnitudes` stores, times `Outlet.scale`."""

    modulus: Modulus
    operation = "magnitudes"

    def layouts(self) -> dict[str, Layout]:
        return {"target": "pairs", "given": "singles"}

    def gradient(self, site: Site, pair: Pair) -> Pair:
        size, phase = self.modulus.write(site, pair)
        (given,) = site.load("given", "singles")
        scale = site.k.real(f"scale{site.outlet}")
        log_offset = site.log_offset
        gradient = given * site.k.where(log_offset > 0.0, scale / (size + log_offset), scale)
        return [gradient * part for part in phase]

    def reference(self, z: Tensor, given: Tensor, mask: Mask, outlet: Outlet) -> list[Tensor]:
        sizes = Magnitudes(self.modulus).reference(z.requires_grad_(), given, mask, outlet)
        return list(torch.autograd.grad(sizes, z, given))


@dataclass(frozen=True)
class NormGradients(Gradients):
    """The bands' gradient, from the gradient of each band's norm."""

    real: bool
    operation = "norms"

    def layouts(self) -> dict[str, Layout]:
        return {"target": "pairs", "given": "scalars", "norms": "scalars"}

    def gradient(self, site: Site, pair: Pair) -> Pair:
        k, (given,), (norm,) = site.k, site.load("given", "scalars"), site.load("norms", "scalars")
        scale = k.where(norm < torch.finfo(k.precision).tiny ** 0.5, 0.0, given / norm)
        return [pair[0] * scale * 2, k.variable()] if self.real else [part * scale for part in pair]

    def reference(self, z: Tensor, given: Tensor, mask: Mask, outlet: Outlet) -> list[Tensor]:
        return list(torch.autograd.grad(self.norms(z.requires_grad_()), z, given))

    def norms(self, z: Tensor) -> Tensor:
        return Modulus(self.real).reference(z, 0).flatten(2).norm(dim=2)


@dataclass(frozen=True)
class Errors(Epilogue):
    """Sums weight * |size - given|^p, and stores its gradient if `with_gradient`.

    The size is a band's magnitude, or with no `modulus` each value of a real array. Unless it is
    `compared`, what is given is 0. If it is `masked`, each term is also multiplied by a mask's.
    """

    modulus: Modulus | None
    p: int
    compared: bool = False
    with_gradient: bool = False
    masked: bool = False
    operation = "errors"

    def layouts(self) -> dict[str, Layout]:
        given: Layout = "pairs" if self.modulus is None else "singles"
        return {
            "target": "pairs" if self.with_gradient else None,
            "given": given if self.compared else None,
            "mask": given if self.masked else None,
        }

    @property
    def has_sums(self) -> bool:
        return True

    def write(self, site: Site, pair: Pair) -> Value:
        k, weight = site.k, site.weight
        errors, phase = pair, None
        if self.modulus is not None:
            size, phase = self.modulus.write(site, pair)
            errors = [size]
        if self.compared:
            others = site.load("given", self.layouts()["given"])
            errors = [own - other for own, other in zip(errors, others, strict=True)]
        gradients = [weight * (sign(k, error) if self.p == 1 else 2 * error) for error in errors]
        if self.masked:
            masks = site.load("mask", self.layouts()["mask"])
            gradients = [gradient * mask for gradient, mask in zip(gradients, masks, strict=True)]
        if self.with_gradient:
            site.store(
                "pairs",
                gradients if phase is None else [gradients[0] * part for part in phase],
            )
        return dot(gradients, errors) * (1 / self.p)

    def reference(self, z: Tensor, given: Tensor, mask: Mask, outlet: Outlet) -> list[Tensor]:
        z.requires_grad_()
        size = z if self.modulus is None else self.modulus.reference(z, outlet.bias)
        terms = outlet.weight * mask * (size - given * self.compared).abs() ** self.p
        gradients = torch.autograd.grad(terms.sum(), z) if self.with_gradient else ()
        return [*gradients, terms.detach()]
