"""Internal: the `dtcwt-torch` command.

It stands outside the package because importing that imports torch, and --help should not wait.
"""

import sys


def main() -> None:
    """Every error that a user can mend is one line."""
    try:
        from .commands import run

        sys.exit(run())
    except ModuleNotFoundError as error:
        missing = getattr(error.__cause__, "name", None) or error.name
        sys.exit(f"error: this command needs {missing}: pip install 'dtcwt-torch[extract]'")
    except (ValueError, TypeError, OSError, RuntimeError, MemoryError) as error:
        sys.exit(f"error: {' '.join(str(error).split()) or type(error).__name__}")
