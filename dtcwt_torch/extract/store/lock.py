"""Keeps a second run out of a store. The system frees the lock when its process ends."""

import contextlib
import errno
import os
import sys
from collections.abc import Iterator
from pathlib import Path

LOCK = ".dtcwt-torch.lock"
# Some cluster file systems are mounted without locks. There, only shards' records show a clash.
_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_held: set[int] = set()


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, or raise ValueError at once if another run has it.

    No lock file stays behind.
    """
    path = folder / LOCK
    try:
        descriptor = _acquire(path)
    except (BlockingIOError, FileExistsError):
        raise ValueError(
            f"another run is writing to {folder}; wait for it, stop it, or give another folder"
        ) from None
    _held.add(descriptor)
    try:
        yield
    finally:
        if descriptor in _held:
            _held.remove(descriptor)
            if sys.platform != "win32":
                path.unlink(missing_ok=True)
            os.close(descriptor)


if sys.platform == "win32":

    def _acquire(path: Path) -> int:
        # Windows deletes a temporary file with its last handle.
        return os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)

else:
    import fcntl

    def _acquire(path: Path) -> int:
        while True:
            with contextlib.ExitStack() as on_failure:
                descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
                on_failure.callback(os.close, descriptor)
                try:
                    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except OSError as error:
                    if error.errno not in _UNSUPPORTED:
                        raise
                # The last holder may have removed this file between the two calls above.
                with contextlib.suppress(FileNotFoundError):
                    if os.path.samestat(os.fstat(descriptor), path.stat()):
                        on_failure.pop_all()
                        return descriptor

    def _drop_inherited_locks() -> None:
        """A DataLoader's workers outlive a killed parent, and would keep its lock."""
        while _held:
            os.close(_held.pop())

    os.register_at_fork(after_in_child=_drop_inherited_locks)
