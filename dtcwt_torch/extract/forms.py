"""Chooses the channels, size and rate that every item of a job is brought to."""

from collections import Counter
from typing import Any

from .readers.base import AmbiguousInputError, Form, reason_for
from .readers.datasets import DatasetReader
from .settings import Settings
from .sources import Source

_SAMPLED, _MOST_REPEATS = 200, 1024


def common_form(source: Source, settings: Settings) -> Form:
    """What the settings leave open is the commonest among items spread evenly through the input."""
    forms = _sampled_forms(source)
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
    channels = _commonest([form.channels for form in forms])
    if (settings.channels or 0) > max(_MOST_REPEATS, *[form.channels for form in forms]):
        raise ValueError(
            f"channels is {settings.channels}, and the items have {channels}; so many copies would "
            "only fill the memory"
        )
    return Form(settings.channels or channels, size, rate)


def _sampled_forms(source: Source) -> list[Form]:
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
    return forms


def _commonest(values: list[Any]) -> Any:
    """Of those that tie, the median."""
    counts = Counter(values)
    tied = sorted(value for value, n in counts.items() if n == max(counts.values()))
    return tied[len(tied) // 2]
