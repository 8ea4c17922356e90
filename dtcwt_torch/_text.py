"""Text helpers: encodings, Unicode names, safe printing, and TOML files of settings."""

import codecs
import dataclasses
import difflib
import sys
import types
import typing
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

Dataclass = TypeVar("Dataclass")

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPE_DESCRIPTIONS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
}


def encoding_of(start: bytes) -> str:
    """Guess a file's encoding from its first bytes: a byte-order mark, or the zeros of UTF-16."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    if b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def composed(name: str) -> str:
    """Return the name with each accent joined to its letter, as typed. macOS stores them apart."""
    return unicodedata.normalize("NFC", name)


def printable(line: str) -> str:
    """Escape control characters, so that a file's name cannot send commands to a terminal."""
    return "".join(
        ascii(letter)[1:-1] if unicodedata.category(letter) in ("Cc", "Cs") else letter
        for letter in line
    )


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file in UTF-8, UTF-16 or UTF-32, with any system's line endings."""
    data = path.read_bytes()
    try:
        text = data.decode(encoding_of(data))
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0"))
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise ValueError(f"{path}, line {line}: the text is not UTF-8; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None


def filled(kind: type[Dataclass], values: Mapping[str, Any], source: object) -> Dataclass:
    """Build the dataclass `kind` from a user's values, checking every key and type.

    Keys may have hyphens for underscores. `source` names the values' origin in error messages.
    """
    hints = typing.get_type_hints(kind)
    names = [field.name for field in dataclasses.fields(kind)]  # type: ignore[arg-type]
    checked = {}
    for key, value in values.items():
        name = key.replace("-", "_")
        if name not in names:
            nearest = difflib.get_close_matches(name.lower(), names, n=1, cutoff=0)[0]
            raise ValueError(f"{source}: unknown key {key!r}. Did you mean {nearest!r}?")
        if name in checked:
            raise ValueError(f"{source}: {name} is given twice, once as {key!r}")
        hint = hints[name]
        options = typing.get_args(hint) if isinstance(hint, types.UnionType) else (hint,)
        allowed = [typing.get_origin(option) or option for option in options]
        if type(value) is int and float in allowed and int not in allowed:
            value = float(value)
        if type(value) not in allowed:
            wanted = " or ".join(
                _TYPE_DESCRIPTIONS.get(a, f"a {a.__name__}")
                for a in allowed
                if a is not types.NoneType
            )
            raise ValueError(f"{source}: {key} must be {wanted}, got {value!r}")
        checked[name] = value
    return kind(**checked)
