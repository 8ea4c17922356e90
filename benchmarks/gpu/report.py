"""Writes what the steps found as Markdown. Any row may be missing."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

Row = dict[str, Any]
Found = dict[str, Any]
_OURS = ("triton", "copy", "torch", "compiled")
_MOST_FAILURES_SHOWN = 40
_ON_THE_MOCK = (
    "**This ran on the mock of CUDA, at small sizes. Its times mean nothing:** no GPU took part, "
    "and they are those of Python and the CPU. Only the checks of values say anything."
)
_METHOD = """\
Each time is the median for forward plus backward, in µs, by CUDA events and with a cold L2 cache.
"Eager" includes the wait for Python, and "graph" is the replay of a CUDA graph. The copy moves the
bytes that a step cannot avoid: its input, its output and their gradients. A 1D layer takes each
image as one signal. The largest input runs our kernels with 64-bit indices.
Our results are float32 whatever the input's dtype, and a peer's have the
input's. Both ratios take our graph, and a peer counts with the better of its two times. "Compiled"
is the torch backend under torch.compile, which leaves a linear transform as it is. The model is of
an A100, and is no measurement: in brackets is its multiple of the unavoidable traffic."""


def _table(rows: Iterable[Row], name: str) -> list[Row]:
    return [row for row in rows if row["table"] == name]


def tests_not_reached(rows: list[Row]) -> int | None:
    """Count the collected tests that did not run, or return None if none were collected."""
    counts = [row["count"] for row in _table(rows, "collected")]
    reached = {row["test"] for row in _table(rows, "tests") if "::" in row["test"]}
    return max(counts) - len(reached) if counts else None


def _failures(rows: list[Row]) -> list[tuple[str, str]]:
    """The name and the details of each wrong result, and of each failure to time our own code."""
    found = [(row["test"], row["problem"]) for row in _table(rows, "tests") if row["problem"]]
    for row in rows:
        is_ours = row.get("contender", "triton") == "triton" and "way" in row
        if row.get("passed") is False or (is_ours and row["problem"]):
            keys = ("table", "case", "backend", "tool", "layer", "setting", "dtype", "shape", "way")
            name = ", ".join(row[key] for key in keys if key in row)
            found.append((name, row.get("problem") or f"error {row['error']}"))
    return found


def has_failures(found: Found) -> bool:
    """Return whether anything failed. Lack of time or of a tool counts only for a check."""
    if any(step["unfinished"] for step in found["steps"] if step["step"] == "check"):
        return True
    problems = [job["problem"] for step in found["steps"] for job in step["unfinished"]]
    return bool(_failures(found["rows"])) or any(
        p.startswith(("ended", "exited")) for p in problems
    )


def summary(found: Found) -> Iterator[str]:
    rows = found["rows"]
    if rows[0]["is_mock"]:
        yield _ON_THE_MOCK + "\n"
    for table, title in (("check", "Cases"), ("sanitizer", "Sanitized"), ("huge", "Huge inputs")):
        if own := _table(rows, table):
            passed = sum(row["passed"] for row in own)
            yield f"- {title}: {passed} of {len(own)} runs gave right values."
    if (not_reached := tests_not_reached(rows)) is not None:
        counts = Counter({row["test"]: row["outcome"] for row in _table(rows, "tests")}.values())
        outcomes = ", ".join(f"{counts[name]} {name}" for name in ("passed", "failed", "skipped"))
        yield f"- CUDA tests: {outcomes}, {not_reached} not reached."
    yield from [f"- {row['text']}" for row in _table(rows, "skipped")]
    for step in found["steps"]:
        for problem, count in Counter(job["problem"] for job in step["unfinished"]).items():
            yield f"- Step {step['step']}: {count} of {step['jobs']} jobs {problem}."
    if missing := found["planned"][len(found["steps"]) :]:
        yield f"- The run ended before these steps: {', '.join(missing)}."


def _section(title: str, text: str, header: list[str], lines: list[list[str]]) -> list[str]:
    cells = [header, ["---"] * len(header), *lines]
    table = [f"| {' | '.join(cell.replace('|', '/') for cell in line)} |" for line in cells]
    return ["", f"## {title}", "", *([text, ""] if text else []), *table] if lines else []


def _grouped(rows: list[Row], *keys: str) -> dict[tuple[str, ...], list[Row]]:
    groups: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return groups


def _find(rows: list[Row], **cells: str) -> Row | None:
    return next((row for row in rows if all(row[key] == cells[key] for key in cells)), None)


def _microseconds(row: Row | None) -> str:
    if row is None:
        return ""
    return "failed" if row["seconds"] is None else f"{1e6 * row['seconds']:,.0f}"


def _ratio(above: Row | None, below: Row | None) -> str:
    is_known = above and below and above["seconds"] and below["seconds"]
    return f"{above['seconds'] / below['seconds']:.2f}" if is_known else ""


def _error(row: Row | None) -> str:
    if row is None:
        return ""
    error = "none" if row["error"] is None else f"{row['error']:.0e}"
    return error if row["passed"] else f"FAILED ({error})"


def _checks(rows: list[Row]) -> list[str]:
    lines = [
        [
            case,
            *[_error(_find(own, table="check", backend=name)) for name in ("auto", "torch")],
            ", ".join(f"{row['tool']} {_error(row)}" for row in _table(own, "sanitizer")),
        ]
        for (case,), own in _grouped(
            _table(rows, "check") + _table(rows, "sanitizer"), "case"
        ).items()
    ]
    lines += [
        [f"{r['values']:,} values, at the ends", _error(r), "", ""] for r in _table(rows, "huge")
    ]
    text = (
        "Errors of values and gradients, relative to float64 on the CPU. Where compute-sanitizer "
        "itself finds a fault, its job exits with status 9, and is listed below."
    )
    header = ["Case", "Kernels", "torch backend", "Under compute-sanitizer"]
    return _section("Checks", text, header, lines)


def _times(rows: list[Row]) -> list[str]:
    lines, peers = [], []
    both = _table(rows, "times") + _table(rows, "model")
    for key, own in _grouped(both, "dtype", "layer", "shape").items():
        times, model = _table(own, "times"), _find(own, table="model")
        theirs = [row for row in times if row["contender"] not in _OURS]
        fastest = min([r for r in theirs if r["seconds"]], key=lambda r: r["seconds"], default=None)
        pairs = [("triton", "eager"), ("triton", "graph"), ("copy", "graph")]
        pairs += [("torch", "eager"), ("torch", "graph"), ("compiled", "eager")]
        _, graph, copy, *_ = each = [_find(times, contender=c, way=way) for c, way in pairs]
        modelled = model and f"{_microseconds(model)} ({model['times_the_traffic']:.1f})"
        ratios = [_ratio(graph, copy), _ratio(fastest, graph), modelled or ""]
        lines.append([*key, *map(_microseconds, each[:3]), *ratios, *map(_microseconds, each[3:])])
        for (peer,), ways in _grouped(theirs, "contender").items():
            cells = [_microseconds(_find(ways, way=way)) for way in ("eager", "graph")]
            peers.append([*key, peer, *cells, next(filter(None, [r["problem"] for r in ways]), "")])
    keys = ["Dtype", "Layer", "Input"]
    header = [*keys, "Eager", "Graph", "Copy", "Ours / copy", "Fastest peer / ours", "Model"]
    header += ["torch backend", "as a graph", "compiled"]
    return [
        *_section("Times", _METHOD, header, lines),
        *_section("Peers", "", [*keys, "Peer", "Eager", "Graph", "Problem"], peers),
    ]


def _sweep(rows: list[Row]) -> list[str]:
    own = _table(rows, "sweep")
    columns = list(_grouped(own, "layer", "shape"))
    lines = [
        [setting, *[_microseconds(_find(some, layer=name, shape=shape)) for name, shape in columns]]
        for (setting,), some in _grouped(own, "setting").items()
    ]
    header = ["Switch", *[f"{name}, {shape}" for name, shape in columns]]
    return _section("Switches", "µs as a graph, in float32.", header, lines)


def _band_layers(rows: list[Row]) -> list[str]:
    lines = []
    for key, own in _grouped(_table(rows, "band_layers"), "layer", "shape").items():
        ours, compiled = (_find(own, contender=name) for name in ("triton", "compiled"))
        lines.append([*key, _microseconds(ours), _microseconds(compiled), _ratio(compiled, ours)])
    header = ["Layer", "Input of the transform", "Our kernels", "Compiled reference", "Ratio"]
    return _section("Layers on bands", "µs as a graph, without the transform.", header, lines)


def _problems(found: Found) -> list[str]:
    each = _failures(found["rows"])
    for step in found["steps"]:
        each += [(f"{j['job']}: {j['problem']}", j["output"]) for j in step["unfinished"]]
    lines = ["", "## Failures, and jobs that did not finish"] if each else []
    for name, details in each[:_MOST_FAILURES_SHOWN]:
        lines += [
            "",
            f"`{name}`",
            *(["", "```", details.strip(), "```"] if details.strip() else []),
        ]
    if len(each) > _MOST_FAILURES_SHOWN:
        lines += ["", f"report.json has {len(each) - _MOST_FAILURES_SHOWN} more."]
    return lines


def markdown(found: Found) -> str:
    rows = found["rows"]
    steps = [[s["step"], str(s["jobs"]), f"{s['seconds']:.0f}"] for s in found["steps"]]
    lines = ["# dtcwt_torch on a GPU", "", *summary(found), "", "```", *rows[0]["lines"], "```"]
    lines += [*_checks(rows), *_times(rows), *_sweep(rows), *_band_layers(rows)]
    lines += _section("Steps", f"On {rows[0]['cores']} cores.", ["Step", "Jobs", "Seconds"], steps)
    return "\n".join([*lines, *_problems(found), ""])
