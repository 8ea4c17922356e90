"""Describes the installation for a bug report: versions, devices, backends and kernels."""

import importlib.metadata
import os
import platform

import torch

import dtcwt_torch as dt
from dtcwt_torch.backends import native_builds
from dtcwt_torch.backends.triton import availability


def description() -> list[str]:
    """Return the lines that `dtcwt-torch info` prints, and that `check` starts with."""
    devices = [f"cpu ({torch.get_num_threads()} threads)"]
    for k in range(torch.cuda.device_count()):
        capability = ".".join(map(str, torch.cuda.get_device_capability(k)))
        devices.append(f"cuda:{k} ({torch.cuda.get_device_name(k)}, capability {capability})")
    devices += ["mps"] if torch.backends.mps.is_available() else []
    lines = {
        "dtcwt-torch": dt.__version__,
        "torch": torch.__version__,
        "triton": _triton_version(),
        "python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        "devices": ", ".join(devices),
        "backends": ", ".join(dt.available_backends()),
        "chosen backend": os.environ.get("DTCWT_TORCH_BACKEND") or "auto",
        "C++ kernels": _kernels(),
    }
    return [f"{name:16} {value}" for name, value in lines.items()]


def _kernels() -> str:
    """Describe the C++ build in use, and any problem in loading the builds."""
    builds, problem = native_builds.installed()
    if not builds:
        return f"none. {problem}"
    name, module = next(iter(builds.items()))
    lacks = "" if module.has_vectors else ", with no vector code: build with clang-cl for that"
    return f"{name}, built by {module.compiler}{lacks}. {problem}".rstrip(". ")


def _triton_version() -> str:
    """Return Triton's version, or the reason why it cannot run."""
    gpus = [torch.device("cuda", k) for k in range(torch.cuda.device_count())]
    for device in (None, *gpus):
        if shortcoming := availability.why_unusable(device):
            return f"{shortcoming}, so {device or 'a GPU'} runs on convolutions"
    # AMD's and Windows' builds are distributed under other names.
    names = importlib.metadata.packages_distributions().get("triton", [])
    return ", ".join(f"{importlib.metadata.version(name)} ({name})" for name in names)
