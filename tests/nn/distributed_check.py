"""Run by torchrun: each rank's gradients under DDP and fully_shard are the whole batch's."""

import torch
from torch import distributed, nn
from torch.distributed.fsdp import fully_shard

import dtcwt_torch as dt
from dtcwt_torch import compat
from dtcwt_torch._torch.private import RELEASE
from tests.helpers import assert_near, noise, tensors
from tests.nn import zoo

X = noise(4, 3, 9, 12)
PYRAMID_LAYERS = {
    "gain": lambda: dt.BandGain(channels=3),
    "mix": lambda: dt.ChannelMix(3, 2),
    "soft": dt.SoftThreshold,
    "bivariate": dt.BivariateShrinkage,
}


def assert_same_gradients(shared, alone, wrapped, loss):
    # A second step fails if a parameter went unused in the first.
    for _ in range(2):
        loss(alone(X)).backward()
        loss(wrapped(X.chunk(2)[distributed.get_rank()])).backward()
    found = [getattr(p.grad, "full_tensor", lambda p=p: p.grad)() for p in shared.parameters()]
    torch.testing.assert_close(found, [p.grad for p in alone.parameters()])


def data_parallel(name):
    alone, shared = (nn.Sequential(nn.PReLU(3), zoo.build(name)).double() for _ in range(2))
    wrapped = nn.parallel.DistributedDataParallel(shared)
    assert_same_gradients(shared, alone, wrapped, lambda y: y.sin().mean())


def ending_in_a_pyramid(name):
    torch.manual_seed(0)
    forward = dt.DTCWT2d(skip_levels=2, keep_lowpasses=True)
    return nn.Sequential(nn.PReLU(3), forward, PYRAMID_LAYERS[name]()).double()


def pyramid_loss(pyramid):
    assert (pyramid.size, len(pyramid.lowpasses)) == ((9, 12), 3)
    return sum(t.abs().square().mean() for t in tensors(pyramid))


def finding_unused(name):
    alone, shared = ending_in_a_pyramid(name), ending_in_a_pyramid(name)
    wrapped = nn.parallel.DistributedDataParallel(shared, find_unused_parameters=True)
    assert_same_gradients(shared, alone, wrapped, pyramid_loss)


def sharded(name):
    alone, shared = ending_in_a_pyramid(name), ending_in_a_pyramid(name)
    mesh = distributed.init_device_mesh("cpu", (2,))
    fully_shard(shared[2], mesh=mesh)
    assert_same_gradients(shared, alone, fully_shard(shared, mesh=mesh), pyramid_loss)


def sharded_compat(_):
    layer = fully_shard(compat.ScatLayerj2(), mesh=distributed.init_device_mesh("cpu", (2,)))
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    layer.load_state_dict(layer.state_dict())
    assert_near(layer(X), compat.ScatLayerj2()(X), 0)


CHECKS = [(data_parallel, name) for name in zoo.MODELS]
CHECKS += [(finding_unused, name) for name in PYRAMID_LAYERS]
if RELEASE >= (2, 7):  # Before that, fully_shard needs a GPU.
    CHECKS += [*[(sharded, name) for name in PYRAMID_LAYERS], (sharded_compat, "compat")]

if __name__ == "__main__":
    distributed.init_process_group("gloo")
    for check, name in CHECKS:
        check(name)
        if distributed.get_rank() == 0:
            print(f"<{name}>")
    distributed.destroy_process_group()
