"""What goes wrong with an input, and how it is put to the user."""

import contextlib
import importlib
from collections.abc import Iterator
from typing import Any


class AmbiguousInputError(ValueError):
    """A file can be read in more than one way. Unlike a broken file, this stops the job."""


def check_limit(values: int, limit: int) -> None:
    if values > limit:
        raise ValueError(
            f"it has {values:,} values, past max_values = {limit:,}; raise that to read it, or "
            "give window to cut a recording"
        )


def reason_for(error: BaseException) -> str:
    """Describe an error in one line, as the reason for skipping an item."""
    text = " ".join(str(error).split())
    return (
        text
        if isinstance(error, ValueError | OSError) and text
        else f"{type(error).__name__}: {text}"
    )


@contextlib.contextmanager
def reading_as(what: str) -> Iterator[None]:
    """Turn the errors of a library's parser into a ValueError that names the format.

    A parser may raise any kind of error at a damaged file.
    """
    try:
        yield
    except (AmbiguousInputError, ModuleNotFoundError, OSError):
        raise
    except Exception as error:
        raise ValueError(
            f"it cannot be read as {what}: {str(error)[:200] or 'it ends early'}"
        ) from None


def import_optional(name: str, what: str) -> Any:
    """Import a module of the `recordings` extra, or say how to install it to read `what`."""
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"reading {what} needs {name.split('.')[0]}: pip install 'dtcwt-torch[recordings]'"
        ) from error


def abbreviated_list(names: list[str], most: int = 3) -> str:
    """List the first few names for a message, as in "a, b, c and 4 more"."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return (", ".join(names[:most]) or "none") + rest


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' if count != 1 else ''}"
