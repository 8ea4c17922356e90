"""What the backends' kernels for a planar plan and for a distance have in common."""

from collections.abc import Sequence

from torch import Tensor

from .autograd import Gradients
from .fused import Kernel
from .scattering.graph import Distance


class DistanceKernel(Kernel):
    """From one signal or two to a distance for each plane.

    The forward pass finds the gradients too, and the first backward pass only scales them.
    """

    def __init__(self, distance: Distance) -> None:
        self.distance = distance
        self.gradients_of_errors: Gradients = []

    def forward(self, inputs: Sequence[Tensor], needed: Sequence[bool]) -> Sequence[Tensor]:
        distances, self.gradients_of_errors = self.measure(inputs, needed)
        return [distances]

    def needs_inputs(self) -> bool:
        return not self.gradients_of_errors

    def backward(
        self, inputs: Sequence[Tensor], gradients: Gradients, needed: Sequence[bool]
    ) -> Gradients:
        gradients_of_errors, self.gradients_of_errors = (
            self.gradients_of_errors or self.measure(inputs, needed)[1],
            [],
        )
        (gradient,) = gradients
        assert gradient is not None
        scale = gradient.reshape(*gradient.shape, *[1] * self.distance.plan.axes)
        return [
            None if derivative is None else derivative.mul_(scale)
            for derivative in gradients_of_errors
        ]

    def measure(self, inputs: Sequence[Tensor], needed: Sequence[bool]) -> tuple[Tensor, Gradients]:
        """The distances, and the gradient of each plane's for the inputs that need one."""
        raise NotImplementedError
