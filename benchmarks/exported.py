"""What each way of deploying a layer costs: the forward pass, with no gradients."""

import io
import time
from functools import partial

import torch
from torch import Tensor, nn
from torch.utils._pytree import tree_leaves

import dtcwt_torch as dt

from .compiled import COMPILED
from .measure import Call, best_seconds
from .report import milliseconds, print_header, print_row, shape_text

IMAGES, FEATURES = (4, 3, 256, 256), (4, 64, 56, 56)


class HaarByHand(nn.Module):
    """One level of the Haar DWT, written as a grouped convolution."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        signs = torch.tensor([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]) / 2
        self.register_buffer("weight", signs.view(4, 1, 2, 2).repeat(channels, 1, 1, 1))

    def forward(self, x: Tensor) -> Tensor:
        return torch.conv2d(x, self.weight, stride=2, groups=len(self.weight) // 4)


class Leaves(nn.Module):
    """A layer's tensors, as a tuple that any program can return."""

    def __init__(self, layer: nn.Module) -> None:
        super().__init__()
        self.layer = layer

    def forward(self, x: Tensor) -> tuple[Tensor, ...]:
        return tuple(tree_leaves(self.layer(x)))


def denoiser(family: str) -> nn.Module:
    forward = getattr(dt, family)(3)
    return nn.Sequential(forward, dt.BivariateShrinkage(forward), getattr(dt, f"I{family}")())


DEPLOYED = {
    "Haar by hand": (partial(HaarByHand, 3), IMAGES),
    'WaveletDown2d(wavelet="haar")': (partial(dt.WaveletDown2d, wavelet="haar"), IMAGES),
    "Haar by hand, on features": (partial(HaarByHand, 64), FEATURES),
    'WaveletDown2d(wavelet="haar"), on features': (
        partial(dt.WaveletDown2d, wavelet="haar"),
        FEATURES,
    ),
    "Scattering2d(2, log=True)": (partial(dt.Scattering2d, 2, log=True), IMAGES),
    "Bivariate denoiser on DTCWT2d(3)": (partial(denoiser, "DTCWT2d"), IMAGES),
    "The same on FourierDTCWT2d(3)": (partial(denoiser, "FourierDTCWT2d"), IMAGES),
}


def reloaded(layer: nn.Module, x: Tensor) -> Call:
    file = io.BytesIO()
    torch.export.save(torch.export.export(layer, (x,)), file)
    return partial(torch.export.load(io.BytesIO(file.getvalue())).module(), x)


def on_onnx_runtime(layer: nn.Module, x: Tensor) -> tuple[Call, int, float]:
    """Export to ONNX. Return a call that runs it, its node count, and the export's seconds."""
    import onnxruntime

    start = time.perf_counter()
    graph = torch.onnx.export(layer, (x,), verbose=False).model_proto
    seconds, options = time.perf_counter() - start, onnxruntime.SessionOptions()
    options.intra_op_num_threads = torch.get_num_threads()
    # Its idle threads would otherwise take the cores from the next contender.
    options.add_session_config_entry("session.force_spinning_stop", "1")
    session = onnxruntime.InferenceSession(graph.SerializeToString(), options)
    call = partial(session.run, None, {session.get_inputs()[0].name: x.cpu().numpy()})
    return call, len(graph.graph.node), seconds


@torch.no_grad()
def run(device: torch.device, rounds: int) -> None:
    ways = ("Eager", "keep_kernels", "torch.export", "ONNX Runtime")
    print_header("Deployed, ms", "Layer", "Input", *ways, "ONNX nodes", "To export, s")
    for name, (make, shape) in DEPLOYED.items():
        layer, x = make().to(device).eval(), torch.randn(shape, device=device)
        with dt.keep_kernels():
            kept = reloaded(layer, x)
        onnx, nodes, seconds = on_onnx_runtime(layer, x)
        calls = dict(zip(ways, [partial(layer, x), kept, reloaded(layer, x), onnx], strict=True))
        times = map(milliseconds, best_seconds(calls, device, rounds).values())
        print_row(name, shape_text(shape), *times, str(nodes), f"{seconds:.1f}")


@torch.no_grad()
def run_kept(device: torch.device, rounds: int) -> None:
    print_header("Under keep_kernels", "Layer", "Input", "Eager, ms", "Reloaded, ms", "Ratio")
    for name, (make, shape) in COMPILED.items():
        x = torch.randn(shape, device=device)
        layer = Leaves(make(x)).to(device).eval()
        with dt.keep_kernels():
            calls = {"eager": partial(layer, x), "kept": reloaded(layer, x)}
        eager, kept = best_seconds(calls, device, rounds).values()
        print_row(
            name, shape_text(shape), milliseconds(eager), milliseconds(kept), f"{kept / eager:.2f}"
        )
