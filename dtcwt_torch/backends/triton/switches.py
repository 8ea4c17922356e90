"""Environment variables for tuning or debugging the kernels; see docs/gpu_development.md."""

import os
from typing import NamedTuple

from ..._cache import cached_for_ever

PREFIX = "DTCWT_TORCH_"
_BLOCK_SIZES = (64, 128, 256)
_MOST_DEFAULT_WORKERS = 7


class Switches(NamedTuple):
    """The switches' values. Each one's variable is `PREFIX` followed by its name in capitals.

    Attributes:
        plain_loads: Whether NVIDIA too gets `tl.load` and `tl.store`, in place of PTX.
        unmerged: Whether to turn off the merging of launches.
        block_size: The number of threads in a block.
        strip_height: The rows that a thread of a filter bank walks down. 0 chooses from the size.
        print_kernels: The source of each kernel whose name contains this is printed.
        compile_workers: How many processes compile beside this one.
    """

    plain_loads: bool
    unmerged: bool
    block_size: int
    strip_height: int
    print_kernels: str
    compile_workers: int


@cached_for_ever
def switches() -> Switches:
    """Read the switches, only once, since kernels already written could not follow a change."""
    spare_cores = min(_cores() - 1, _MOST_DEFAULT_WORKERS)
    return Switches(
        plain_loads=bool(_integer("PLAIN_LOADS", 0, (0, 1))),
        unmerged=bool(_integer("UNMERGED", 0, (0, 1))),
        block_size=_integer("BLOCK_SIZE", 128, _BLOCK_SIZES),
        strip_height=_integer("STRIP_HEIGHT", 0, range(1025)),
        print_kernels=os.environ.get(f"{PREFIX}PRINT_KERNELS", ""),
        compile_workers=_integer("COMPILE_WORKERS", spare_cores, range(65)),
    )


def _integer(name: str, default: int, allowed: range | tuple[int, ...]) -> int:
    text = os.environ.get(PREFIX + name, "").strip()
    if not text:
        return default
    if text.isdecimal() and int(text) in allowed:
        return int(text)
    if isinstance(allowed, range):
        rule = f"a whole number from {allowed[0]} to {allowed[-1]}"
    else:
        rule = f"one of {', '.join(map(str, allowed))}"
    raise ValueError(f"{PREFIX}{name} must be {rule}; got {text!r}")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
