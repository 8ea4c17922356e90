"""Run by torchrun: each rank's gradients under DistributedDataParallel are the whole batch's."""

import torch
from torch import distributed, nn

from tests.helpers import noise
from tests.nn import zoo

if __name__ == "__main__":
    distributed.init_process_group("gloo")
    x = noise(4, 3, 9, 12)
    for name in zoo.MODELS:
        alone, shared = (nn.Sequential(nn.PReLU(3), zoo.build(name)).double() for _ in range(2))
        wrapped = nn.parallel.DistributedDataParallel(shared)
        # A second step fails if a parameter went unused in the first.
        for _ in range(2):
            alone(x).sin().mean().backward()
            wrapped(x.chunk(2)[distributed.get_rank()]).sin().mean().backward()
        torch.testing.assert_close(*[[p.grad for p in m.parameters()] for m in (shared, alone)])
        if distributed.get_rank() == 0:
            print(name)
    distributed.destroy_process_group()
