"""Where Triton keeps our kernels, and their source, on disk."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path


def folder() -> str:
    """Return Triton's cache folder, undoing any redirection by torch.compile.

    Where TRITON_CACHE_DIR is unset, Inductor points it into its temporary folder as it makes its
    first kernel. Our kernels would then be compiled into both folders, depending on whether
    Inductor had run first.
    """
    import triton

    chosen, of_inductor = triton.knobs.cache.dir, os.environ.get("TORCHINDUCTOR_CACHE_DIR")
    if of_inductor and Path(chosen).parent.absolute() == Path(of_inductor, "triton").absolute():
        return triton.knobs.cache.get_triton_dir("cache")
    return chosen


@contextlib.contextmanager
def in_use() -> Iterator[None]:
    """Make Triton read and write its cache in `folder()` within the block."""
    import triton

    own = folder()
    if own == triton.knobs.cache.dir:
        yield
        return
    with triton.knobs.cache.scope():
        triton.knobs.cache.dir = own
        yield
