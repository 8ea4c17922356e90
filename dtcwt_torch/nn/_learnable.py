"""Trainable q-shift filters for the DT-CWT."""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from .. import filters
from ..backends.precision import finest_precision
from ..families.learnable import Learnable, LearnableTaps
from ..filters import QShift
from ..filters._lattice import lattice_angles
from ..filters._named import label
from ..ops.filterbank.lattice import LATTICE
from ..transforms.base import Bands
from ._loading import Resettable


class LearnableQShift(Resettable, LearnableTaps):
    """Q-shift filters for the `qshift` argument of a DT-CWT and its inverse, trained with a model.

    The lowpass is a lattice of rotations. For every value of the parameters it is orthonormal and
    has a zero at Nyquist, so the transform stays exactly invertible. The wavelets need not stay
    one-sided (analytic): add `penalty()` to the loss to keep them so.

    Args:
        start: The `QShift` filters, or their name, to start from.

    Shape:
        - Input: none.
        - Output: `(taps,)`, the lowpass of tree a.

    Attributes:
        offsets: The trainable change, in radians, to each of the lattice's angles but the last.

    Example:
        >>> import dtcwt_torch as dt
        >>> qshift = LearnableQShift("qshift_b")
        >>> model = nn.Sequential(dt.DTCWT2d(qshift=qshift), dt.IDTCWT2d(qshift=qshift))
        >>> [tuple(p.shape) for p in model.parameters()]
        [(6,)]
    """

    def __init__(self, start: str | QShift = "qshift_a") -> None:
        super().__init__()
        found = filters.qshift(start)
        if not isinstance(found, QShift) or found.h2a is not None or len(found.h0a) < 4:
            raise ValueError(
                "start must be q-shift filters of 4 taps or more with no band-pass, such as "
                f"'qshift_b'; got {label(found)}"
            )
        self.start = start
        # Python floats, so that casting the model cannot round them.
        self._angles = lattice_angles(found.h0a)[:-1]
        self.offsets = nn.Parameter(torch.zeros(len(self._angles)))

    def reset_parameters(self) -> None:
        """Go back to the starting filters."""
        nn.init.zeros_(self.offsets)

    def forward(self) -> Tensor:
        """Return the taps of tree a's lowpass, in float64 on every device that supports it."""
        offsets = self.offsets.to(finest_precision(self.offsets.device))
        return LATTICE((offsets,), tuple(self._angles))[0]

    def penalty(self) -> Tensor:
        """Return the fraction of the wavelets' energy on the wrong side of the spectrum.

        It is a differentiable scalar, averaged over levels 2 to 4.
        """
        transform, length = Learnable(1, "near_sym_b", self, "periodic"), 512
        # The real and imaginary parts of one coefficient at each level, as six signals.
        device = self.offsets.device
        units = torch.eye(6, dtype=finest_precision(device), device=device).view(6, 3, 1, 2)
        bands: Bands = [pad(units[:, k], (0, 0, 0, (length >> k + 2) - 1)) for k in range(3)]
        parts = transform._synthesise(units.new_zeros(6, length >> 3), [None, *bands], 0, (length,))
        power = torch.view_as_real(torch.fft.fft(torch.complex(parts[::2], parts[1::2]))).square()
        share = power[:, length // 2 :].sum((1, 2)) / power.sum((1, 2))
        return share.mean().to(torch.promote_types(self.offsets.dtype, torch.float32))

    def frozen(self) -> QShift:
        """Return the current taps as a fixed `QShift`, for the fast backends and every family."""
        # Not a kernel: saved pyramids name their filters by a digest, so the bits must not vary.
        offsets = self.offsets.detach().cpu().double()
        return QShift(LATTICE.reference((offsets,), tuple(self._angles))[0].numpy())

    def extra_repr(self) -> str:
        return f"start={self.start!r}"
