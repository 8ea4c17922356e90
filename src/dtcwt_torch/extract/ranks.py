"""The processes that share a job under torchrun, or the one that has it alone."""

import contextlib
import datetime
import os
from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import distributed


class Ranks(NamedTuple):
    rank: int
    size: int

    def on_first(self, action: Callable[[], object]) -> None:
        """Once all have arrived, the first rank acts. If it fails, all do."""
        failure: list[Exception | None] = [None]
        if self.size > 1:
            distributed.barrier()
        try:
            if self.rank == 0:
                action()
        except (OSError, ValueError) as error:
            failure = [error]
        if self.size > 1:
            distributed.broadcast_object_list(failure)
        if failure[0] is not None:
            raise failure[0]


@contextlib.contextmanager
def joined() -> Iterator[Ranks]:
    starts = int(os.environ.get("WORLD_SIZE", 1)) > 1 and not distributed.is_initialized()
    if starts:
        # Ranks only wait for each other, and one may finish hours before the rest.
        distributed.init_process_group("gloo", timeout=datetime.timedelta(days=7))
    try:
        together = distributed.is_available() and distributed.is_initialized()
        yield (
            Ranks(distributed.get_rank(), distributed.get_world_size()) if together else Ranks(0, 1)
        )
    finally:
        if starts:
            distributed.destroy_process_group()


def chosen_device(given: str | torch.device | None) -> torch.device:
    try:
        device = torch.device(given or ("cuda" if torch.cuda.is_available() else "cpu"))
        if device.type == "cuda" and device.index is None and torch.cuda.is_available():
            device = torch.device(
                "cuda", int(os.environ.get("LOCAL_RANK", 0)) % torch.cuda.device_count()
            )
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError) as error:
        raise ValueError(f"device {given!r} cannot be used: {str(error).splitlines()[0]}") from None
    return device
