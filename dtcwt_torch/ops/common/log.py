"""Says what ran each operation: a backend's kernel, or the reference and why.

`logging.getLogger("dtcwt_torch.ops").setLevel("DEBUG")` shows it.
"""

import contextlib
import logging
from collections.abc import Iterator
from typing import NamedTuple

from torch import Tensor

from ...backends.choice import is_own_work

REFERENCE = "reference"
_logger = logging.getLogger("dtcwt_torch.ops")


class LoggedCall(NamedTuple):
    """One run of an operation. `by` is the backend whose kernel ran, or else "reference"."""

    operation: str
    by: str
    reason: str


_records: dict[object, list[LoggedCall]] = {}


def report(operation: str, x: Tensor, by: str, reason: str = "") -> None:
    """Log a run of an operation, and add it to any open `recorded` lists. x is an input of it."""
    if _records and not (x.is_cpu and is_own_work.get()):
        for runs in _records.copy().values():
            runs.append(LoggedCall(operation, by, reason))
    if _logger.isEnabledFor(logging.DEBUG):
        _logger.debug("%s: %s%s", operation, by, f", since {reason}" if reason else " kernel")


@contextlib.contextmanager
def recorded() -> Iterator[list[LoggedCall]]:
    """Yield a list of the runs during the block, in every thread, except `own_work` on the CPU."""
    key = object()
    try:
        yield _records.setdefault(key, [])
    finally:
        del _records[key]
