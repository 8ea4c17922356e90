"""The Muon optimizer of Jordan and others, for convolutions.

Small networks train several times faster with it than with AdamW. torch's own Muon takes only
matrices, and works in bfloat16, which is slow on many processors.
"""

from collections.abc import Iterable

import torch
from torch import Tensor, nn

MOMENTUM = 0.9


def hidden_weights(model: nn.Module) -> list[nn.Parameter]:
    """The weights of convolutions with no bias. In these examples, those are the inner ones."""
    kinds = (nn.Conv2d, nn.ConvTranspose2d)
    return [m.weight for m in model.modules() if isinstance(m, kinds) and m.bias is None]


def orthogonalised(matrices: Tensor) -> Tensor:
    """A batch of matrices with their singular values near 1, by Newton-Schulz steps."""
    is_tall = matrices.shape[1] > matrices.shape[2]
    x = (matrices.mT if is_tall else matrices) / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-9)
    for _ in range(5):
        gram = x @ x.mT
        x = torch.baddbmm(
            x, torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445
        )
    return x.mT if is_tall else x


class Muon(torch.optim.Optimizer):
    def __init__(self, weights: Iterable[nn.Parameter], weight_decay: float) -> None:
        super().__init__(weights, {"lr": 0.02, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self) -> None:
        for group in self.param_groups:
            for shape in {weight.shape for weight in group["params"]}:
                weights = [weight for weight in group["params"] if weight.shape == shape]
                ahead = torch.stack([*map(self._looking_ahead, weights)])
                updates = orthogonalised(ahead.flatten(2)).reshape(ahead.shape).movedim(-1, 2)
                for weight, update in zip(weights, updates, strict=True):
                    weight.mul_(1 - group["lr"] * group["weight_decay"])
                    weight.sub_(update, alpha=group["lr"])

    def _looking_ahead(self, weight: Tensor) -> Tensor:
        """Update the momentum and return Nesterov's direction, in channels-last order."""
        momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
        momentum.lerp_(weight.grad, 1 - MOMENTUM)
        return weight.grad.lerp(momentum, MOMENTUM).movedim(1, -1)
