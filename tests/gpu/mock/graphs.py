"""CUDA graphs: what is launched during a capture is recorded, and run again at each replay.

On a GPU nothing runs during the capture itself. Here it does, so that every index is valid, and
all that it wrote is undone when the capture ends.
"""

import ctypes

import numpy as np
import torch


class _Capture:
    def __init__(self):
        self.stream = torch.cuda.current_stream().cuda_stream
        self.steps, self.overwritten = [], []


_capture = None


def is_capturing():
    return _capture is not None


def record(step, written, stream=None):
    """During a capture, record a launch that is about to write the tensors `written`.

    `step` repeats the launch at each replay.
    """
    if _capture is None:
        return
    if (torch.cuda.current_stream().cuda_stream if stream is None else stream) != _capture.stream:
        raise RuntimeError("the mock allows no launch on another stream during a capture")
    _capture.steps.append(step)
    _capture.overwritten += [(memory, memory.copy()) for memory in map(bytes_of, written)]


def wait_for_device(reason):
    """Raise during a capture, when nothing may wait for the GPU. `reason` names what would."""
    if _capture is not None:
        raise RuntimeError(f"{reason} waits for the GPU, which a graph's capture does not permit")


def bytes_of(tensor):
    """The memory of a tensor's storage, as an array that does not keep it alive."""
    storage = tensor.untyped_storage()
    if not storage.nbytes():
        return np.empty(0, "u1")
    return np.frombuffer((ctypes.c_ubyte * storage.nbytes()).from_address(storage.data_ptr()), "u1")


def install():
    graph = torch.cuda.CUDAGraph
    begin, end, replay = graph.capture_begin, graph.capture_end, graph.replay

    def capture_begin(self, *args, **kwargs):
        global _capture
        begin(self, *args, **kwargs)
        _capture = _Capture()

    def capture_end(self):
        global _capture
        capture, _capture = _capture, None
        for memory, before in reversed(capture.overwritten):
            memory[:] = before
        self.steps = capture.steps
        end(self)

    def replay_steps(self):
        replay(self)
        with torch.no_grad(), torch._C._AutoDispatchBelowADInplaceOrView():
            for step in self.steps:
                step()

    graph.capture_begin, graph.capture_end, graph.replay = capture_begin, capture_end, replay_steps
