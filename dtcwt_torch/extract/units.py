"""Physical units: how headings state them, and the factor between two of one kind."""

import re

from .._text import composed

_PREFIXES = {"": 1, "k": 1e3, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_SPELLINGS = {"[µμ]|micro": "u", "milli": "m", "nano": "n", "[Vv]olts?": "V", "(?<=^[mun])v$": "V"}
_SYMBOL = re.compile(
    r"[kcmunpf]?([VAWNTJSKLgmΩ%]|Pa|Hz|Nm|bar|rad|mol|ohms?|sec|min|h|mHg|mH2O)|°[CF]?"
    r"|deg(rees?|C)?|dBm?|[br]pm|dps|ppm|psi|hPa|lux|counts?|a\.?u\.?",
    re.IGNORECASE,
)
_TIME_WORDS = {
    "s": r"s|secs?|seconds?",
    "ms": r"ms|msecs?|millis|milliseconds?",
    "us": r"[uµμ]s|[uµμ]secs?|micros|microseconds?",
    "ns": r"ns|nsecs?|nanos|nanoseconds?",
    "min": r"mins?|minutes?",
    "h": r"h|hrs?|hours?",
    "d": r"days?",
    "samples": r"samples?|frames?",
}
# Japanese and Chinese keyboards type these full-width forms of ASCII's characters.
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}


def narrowed(heading: str) -> str:
    """The heading with ASCII in place of any full-width letters, digits and brackets."""
    return heading.translate(_FULL_WIDTH)


def name_and_unit(heading: str) -> tuple[str, str]:
    """Split a heading such as "Fz (uV)" or "Fz [uV]". Brackets with no unit stay in the name."""
    found = re.fullmatch(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]", narrowed(heading))
    return (found[1], found[2].strip()) if found and _is_unit(found[2]) else (heading, "")


def _is_unit(text: str) -> bool:
    parts = re.split(r"(?:\^?-?[\d²³])*(?:[/·* ]+|$)", _standard(text))
    return any(parts) and all(_SYMBOL.fullmatch(part) for part in parts if part)


def time_unit_in(heading: str) -> str | None:
    """The unit that ends a heading such as "Time (ms)", "t_us" or "seconds"."""
    words = re.findall(r"[^\W\d_]+", narrowed(heading).lower()) or [""]
    return next((unit for unit, w in _TIME_WORDS.items() if re.fullmatch(w, words[-1])), None)


def conversion_factor(unit: str, wanted: str) -> float | None:
    """Return the factor from `unit` to `wanted`, or None if they differ in more than a prefix."""
    unit, wanted = _standard(unit), _standard(wanted)
    if unit.lower() == wanted.lower():
        # Some EDF files write units in capitals, but MW is not mW.
        is_mega = {unit[:1], wanted[:1]} == {"m", "M"} and unit[1:] == wanted[1:] != "V"
        return None if is_mega else 1.0
    for prefix, size in _PREFIXES.items():
        base = unit.removeprefix(prefix)
        # The prefix of a unit such as mV^2 is squared too.
        if unit.startswith(prefix) and re.fullmatch(r"[^\W\d²³]+([/·* ].*)?", base):
            for wanted_prefix, wanted_size in _PREFIXES.items():
                if wanted == wanted_prefix + base:
                    return size / wanted_size
    return None


def _standard(unit: str) -> str:
    unit = composed(unit.strip())
    for pattern, spelling in _SPELLINGS.items():
        unit = re.sub(pattern, spelling, unit)
    return unit
