"""Fills an example's settings from a TOML file and from `--set KEY=VALUE`."""

import difflib
import json
import sys
import typing
from pathlib import Path
from typing import Any, TypeVar

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

Dataclass = TypeVar("Dataclass")
KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}


def read_settings(kind: type[Dataclass], path: Path, overrides: list[str]) -> Dataclass:
    """Build the dataclass `kind` from a TOML file and overrides, whose keys are its fields."""
    types, checked = typing.get_type_hints(kind), {}
    for key, value in [*read_toml(path).items(), *map(parsed_override, overrides)]:
        name = key.replace("-", "_")
        if name not in types:
            nearest = difflib.get_close_matches(name.lower(), types, n=1, cutoff=0)[0]
            raise ValueError(f"{path}: unknown key {key!r}. Did you mean {nearest!r}?")
        allowed = typing.get_args(types[name]) or (types[name],)
        checked[name] = float(value) if type(value) is int and float in allowed else value
        if type(checked[name]) not in allowed:
            wanted = " or ".join(KINDS[each] for each in allowed)
            raise ValueError(f"{path}: {key} must be {wanted}, got {value!r}")
    return kind(**checked)


def read_toml(path: Path) -> dict[str, Any]:
    data = path.read_bytes()
    try:
        # Editors on Windows add byte-order marks and save UTF-16, which tomllib refuses.
        text = data.decode(json.detect_encoding(data)).rstrip("\x1a\0")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (UnicodeDecodeError, tomllib.TOMLDecodeError) as error:
        raise ValueError(f"{path} is not valid TOML in UTF-8: {error}") from None


def parsed_override(text: str) -> tuple[str, Any]:
    """Parse KEY=VALUE. A value that is not valid TOML is taken as text, so needs no quotes."""
    key, _, value = text.partition("=")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value
