"""Finds the items of a job, their classes, and the form that all of them are brought to."""

import hashlib
import os
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from . import arrays, audio, images, tables
from .datasets import DatasetReader
from .readers import AmbiguousInputError, Form, Reader, Unreadable, reason_for
from .settings import Settings

_MODULES = {"images": images, "audio": audio, "arrays": arrays, "tables": tables}
_KINDS = {suffix: kind for kind, module in _MODULES.items() for suffix in module.SUFFIXES}
_SAMPLED = 200


@dataclass
class Source:
    """`digest` covers the names, sizes and times of files. A dataset has none."""

    kind: str
    readers: list[Reader]
    classes: list[str]
    digest: str | None
    notes: list[str]

    @property
    def count(self) -> int:
        return sum(reader.count for reader in self.readers)


def find(source: Any, settings: Settings) -> Source:
    if not isinstance(source, str | os.PathLike):
        dataset = getattr(source, "dataset", source)
        reader = DatasetReader(type(dataset).__name__, source=source, settings=settings)
        return Source(
            "dataset", [reader], [str(c) for c in getattr(dataset, "classes", [])], None, []
        )
    root = Path(source)
    if not root.exists():
        raise FileNotFoundError(f"{root} does not exist")
    names = (
        sorted(_visible(root), key=lambda name: name.split("/")) if root.is_dir() else [root.name]
    )
    root, counts = root if root.is_dir() else root.parent, Counter(map(_kind_of, names))
    kind = settings.kind or _commonest_kind(counts, source)
    chosen = [name for name in names if _kind_of(name) == kind]
    if not chosen:
        raise ValueError(
            f"{source} has no {kind}: no file ends in {', '.join(_MODULES[kind].SUFFIXES)}"
        )
    classes = sorted({name.split("/")[0] for name in chosen if "/" in name})
    labels, digest = {name: k for k, name in enumerate(classes)}, hashlib.sha256()
    readers = []
    for name in chosen:
        path = root / name
        stamp = (path.stat().st_size, path.stat().st_mtime_ns) if path.exists() else None
        digest.update(ascii((name, stamp)).encode())
        readers.append(
            _reader(kind, name, labels[name.split("/")[0]] if "/" in name else -1, path, settings)
        )
    own_labels = [
        r.labels for r in readers if isinstance(r, arrays.ArrayReader) and r.labels is not None
    ]
    if own_labels and classes:
        raise ValueError(f"{source} has labels both in arrays and as subfolders; keep one kind")
    classes = (
        [str(k) for k in range(max(int(each.max()) for each in own_labels) + 1)]
        if own_labels
        else classes
    )
    others = len(names) - len(chosen)
    notes = [f"passing over {others} files that are not {kind} (kind)"] if others else []
    return Source(
        kind, readers, classes, digest.hexdigest(), notes + sorted({r.rule for r in readers} - {""})
    )


def common_form(source: Source, settings: Settings) -> Form:
    """What the settings leave open is the commonest among items spread evenly through the input."""
    first = source.readers[0]
    count = first.count if isinstance(first, DatasetReader) else len(source.readers)
    forms, failures = [], []
    step = max(count // _SAMPLED, 1)
    for index in (k for start in range(step) for k in range(start, count, step)):
        reader = first if isinstance(first, DatasetReader) else source.readers[index]
        try:
            forms.append(
                reader.form_of(index) if isinstance(reader, DatasetReader) else reader.form()
            )
        except Exception as error:  # Decoders and datasets raise every kind.
            failures.append(
                f"{reader.name_of(index if reader is first else 0)}: {reason_for(error)}"
            )
            if isinstance(error, AmbiguousInputError):
                raise AmbiguousInputError(failures[-1]) from None
        if forms and len(forms) + len(failures) >= _SAMPLED:
            break
    forms = [form for form in forms if min(form.size) > 0]
    if not forms:
        raise ValueError(
            f"no item can be read. {failures[0] if failures else 'The input is empty.'}"
        )
    axes = _commonest([len(form.size) for form in forms])
    forms, rate = [form for form in forms if len(form.size) == axes], None
    if source.kind == "audio":
        rate = settings.sample_rate or _commonest([form.rate or 0 for form in forms])
        forms = [
            f._replace(size=(max(round(f.size[0] * rate / (f.rate or rate)), 1),)) for f in forms
        ]
    elif settings.sample_rate is not None:
        raise ValueError(f"sample_rate has no meaning for {source.kind}; leave it out")
    size = settings.lengths(axes) or _commonest([form.size for form in forms])
    return Form(settings.channels or _commonest([form.channels for form in forms]), size, rate)


def _commonest(values: list[Any]) -> Any:
    """Of those that tie, the median."""
    counts = Counter(values)
    tied = sorted(value for value, n in counts.items() if n == max(counts.values()))
    return tied[len(tied) // 2]


def _kind_of(name: str) -> str | None:
    return _KINDS.get(Path(name).suffix.lower())


def _commonest_kind(counts: Counter[str | None], source: object) -> str:
    ranked = [(kind, n) for kind, n in counts.most_common() if kind is not None]
    if not ranked:
        raise ValueError(f"{source} has no file that can be read; those end in {', '.join(_KINDS)}")
    if len(ranked) > 1 and ranked[0][1] == ranked[1][1]:
        raise ValueError(f"{source} has as many {ranked[0][0]} as {ranked[1][0]}; choose with kind")
    return ranked[0][0]


def _visible(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[str]:
    """Follows links, but not back into a folder that it is inside."""
    real = folder.resolve()
    if real in above:
        return
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.startswith((".", "~$")) or entry.name == "__MACOSX":
                continue
            if entry.is_dir():
                yield from (
                    f"{entry.name}/{name}" for name in _visible(Path(entry), (*above, real))
                )
            else:
                yield entry.name


def _reader(kind: str, name: str, label: int, path: Path, settings: Settings) -> Reader:
    if not path.is_file():
        return Unreadable(name, label, reason="it is a broken link, or not a regular file")
    if kind == "images":
        return images.ImageReader(name, label, path=path, limit=settings.max_values)
    if kind == "audio":
        return audio.AudioReader(name, label, path=path, limit=settings.max_values)
    make: Callable[..., Reader] = arrays.ArrayReader if kind == "arrays" else tables.TableReader
    try:
        return make(name, label, path=path, settings=settings)
    except AmbiguousInputError as error:
        raise AmbiguousInputError(f"{name}: {error}") from None
    except Exception as error:  # A damaged archive or header raises many kinds.
        return Unreadable(name, label, reason=reason_for(error))
