"""The processes that share a job under torchrun, or the one that has it alone.

Ranks only wait for each other, and one may finish hours before the rest. So they meet in torch's
key-value store, and make no process group: a caller's own is left as it is, with its timeout.
"""

import contextlib
import datetime
import functools
import itertools
import json
import os
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import torch
from torch import distributed

from .._torch.private import default_process_store

Result = TypeVar("Result")
_PATIENCE = datetime.timedelta(days=7)
_ERRORS = {kind.__name__: kind for kind in (ValueError, OSError, TypeError)}
_meetings = itertools.count()


class Ranks:
    """This process's `rank`, the number of ranks as `size`, and ways to keep them in step."""

    def __init__(self) -> None:
        self.rank, self.size = 0, 1
        if distributed.is_available() and distributed.is_initialized():
            self.rank, self.size = distributed.get_rank(), distributed.get_world_size()
            self._store: Any = default_process_store()
        elif int(os.environ.get("WORLD_SIZE", 1)) > 1:
            self._store, self.rank, self.size = _launchers_store()

    def together(self, action: Callable[[], Result]) -> Result:
        """Run the action on every rank, and wait for all of them. If one raises, all do."""
        if self.size == 1:
            return action()
        attempt = os.environ.get("TORCHELASTIC_RESTART_COUNT", "0")
        meeting = next(_meetings)
        keys = [f"dtcwt_torch/{attempt}/{meeting}/{rank}" for rank in range(self.size)]
        try:
            result = action()
        except Exception as error:
            kind = next((name for name, k in _ERRORS.items() if isinstance(error, k)), "")
            self._store.set(keys[self.rank], json.dumps([kind, f"{error} (on rank {self.rank})"]))
            raise
        self._store.set(keys[self.rank], "null")
        self._store.wait(keys, _PATIENCE)
        failures = [json.loads(self._store.get(key)) for key in keys]
        # The store may live in the first rank's process, which must outlast the others' reading.
        self._store.set(f"{keys[self.rank]}/read", "")
        for kind, message in filter(None, failures):
            raise _ERRORS.get(kind, RuntimeError)(message)
        if self.rank == 0:
            self._store.wait([f"{key}/read" for key in keys], _PATIENCE)
        return result

    def on_first(self, action: Callable[[], object]) -> None:
        self.together(action if self.rank == 0 else lambda: None)


@functools.cache
def _launchers_store() -> tuple[Any, int, int]:
    from torch.distributed.rendezvous import rendezvous

    return next(rendezvous("env://", timeout=_PATIENCE))


@contextlib.contextmanager
def on_device(given: str | torch.device | None) -> Iterator[torch.device]:
    """Choose the job's device, check that it works, and yield it.

    A GPU is made the current one, or pinned memory would give every rank a context on GPU 0.
    """
    with contextlib.ExitStack() as stack:
        try:
            device = torch.device(given or ("cuda" if torch.cuda.is_available() else "cpu"))
            if device.type == "cuda" and torch.cuda.is_available():
                local_rank = os.environ.get("LOCAL_RANK")
                if device.index is None and local_rank is not None:
                    device = torch.device("cuda", int(local_rank) % torch.cuda.device_count())
                    torch.cuda.set_device(device)
                stack.enter_context(torch.cuda.device(device))
                device = torch.device("cuda", torch.cuda.current_device())
            torch.zeros(1, device=device).cpu()
        except (RuntimeError, AssertionError) as error:
            reason = str(error).splitlines()[0]
            raise ValueError(f"device {given!r} cannot be used: {reason}") from None
        yield device
