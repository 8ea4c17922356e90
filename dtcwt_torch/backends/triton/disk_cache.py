"""Where Triton keeps our kernels, and their source, on disk."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path


def folder() -> str:
    """Triton's own, whatever torch.compile has done.

    Where TRITON_CACHE_DIR is unset, Inductor points it into its temporary folder as it makes its
    first kernel. Ours would then be compiled twice: by runs that had come so far, and by others.
    """
    import triton

    chosen, of_inductor = triton.knobs.cache.dir, os.environ.get("TORCHINDUCTOR_CACHE_DIR")
    if of_inductor and Path(chosen).parent.absolute() == Path(of_inductor, "triton").absolute():
        return triton.knobs.cache.get_triton_dir("cache")
    return chosen


@contextlib.contextmanager
def in_use() -> Iterator[None]:
    """Within the block, Triton reads and writes `folder`."""
    import triton

    own = folder()
    if own == triton.knobs.cache.dir:
        yield
        return
    with triton.knobs.cache.scope():
        triton.knobs.cache.dir = own
        yield
