"""Internal: the `dtcwt-torch` command.

It stands outside the package because importing that imports torch, and --help should not wait.
"""

import re
import sys
import warnings

# Some settings are plain words too, so they count only in advice, after a word like these.
_NAMED_SETTING = re.compile(
    r"\b(?:(?:give|with|or|and|raise|set|another|copied,|labels,|them,|subjects,|predict,) "
    r"(?:an? |its |their )?)"
    r"(labels|label_column|label_pattern|target_column|group_column|group_pattern|size|window|"
    r"skip_rows|decimal|time_column|time_unit|sample_rate|align|offset|"
    r"drop_columns|layout|header|delimiter|key|kind|max_values|max_memory|ignore_times|overwrite)\b"
)


def main() -> None:
    """Run the command, and print any error that a user can mend as one line."""
    warnings.formatwarning = lambda message, *_, **__: f"warning: {_with_flags(str(message))}\n"
    try:
        from .commands import run

        sys.exit(run())
    except ModuleNotFoundError as error:
        if "[recordings]" in str(error):
            sys.exit(f"error: {error}")
        missing = getattr(error.__cause__, "name", None) or error.name
        sys.exit(f"error: this command needs {missing}: pip install 'dtcwt-torch[extract]'")
    except (ValueError, TypeError, OSError, RuntimeError, MemoryError) as error:
        sys.exit(f"error: {_with_flags(' '.join(str(error).split())) or type(error).__name__}")


def _with_flags(message: str) -> str:
    """Append the flags of the settings that a message names in their Python spelling."""
    # A file's name in the message must not steer the terminal.
    message = re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda found: ascii(found[0])[1:-1], message)
    names = dict.fromkeys(_NAMED_SETTING.findall(message))
    flags = [f"--{name.replace('_', '-')}" for name in names]
    return f"{message} [{', '.join(flags)}]" if flags else message
