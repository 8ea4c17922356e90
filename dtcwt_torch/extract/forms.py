"""Chooses the channels, size and rate that every item of a job is brought to."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from .errors import AmbiguousInputError, reason_for
from .readers.base import Form, Reader
from .settings import Settings

_SAMPLED, _MOST_REPEATS = 200, 1024


def common_form(readers: list[Reader], kind: str, settings: Settings, doubts: list[str]) -> Form:
    """The form of the store's items. What the settings leave open is the commonest in a sample."""
    forms = _sampled_forms(readers)
    axes = _commonest([len(form.size) for form in forms])
    forms, rate = [form for form in forms if len(form.size) == axes], None
    if rates := [form.rate for form in forms if form.rate]:
        rate = settings.sample_rate or _commonest(rates)
        forms = [form.at(rate) for form in forms]
    elif axes == 1:  # Signals with no rate of their own are at the one that is stated.
        rate = settings.sample_rate
    elif settings.sample_rate is not None and settings.like is None:
        raise ValueError(f"sample_rate has no meaning for {kind}; leave it out")
    size = _window(settings, axes) or settings.lengths(axes)
    if size is None:
        size = _commonest([form.size for form in forms])
        doubts += _doubts_about(size, [form.size for form in forms], settings.fit)
    channels = _commonest([form.channels for form in forms])
    if (settings.channels or 0) > max(_MOST_REPEATS, *[form.channels for form in forms]):
        raise ValueError(
            f"channels is {settings.channels}, and the items have {channels}; so many copies would "
            "only fill the memory"
        )
    return Form(settings.channels or channels, size, rate)


def _window(settings: Settings, axes: int) -> tuple[int, ...] | None:
    if settings.offset is not None and settings.align != "events":
        raise ValueError("offset is from an event to the start of its window; give align = events")
    if settings.window is None:
        if settings.align is not None:
            raise ValueError("align says where windows start; give window too")
        if settings.step is not None:
            raise ValueError("step is from one window to the next; give window too")
        return None
    if axes > 1:
        raise ValueError(f"window cuts signals, and the items are {axes}D; give their layout")
    if settings.lengths(1) not in (None, (settings.window,)):
        raise ValueError(f"window is {settings.window} and size is {settings.size}; give one")
    return (settings.window,)


def _doubts_about(size: tuple[int, ...], sizes: list[tuple[int, ...]], fit: str) -> list[str]:
    """Return a warning if cutting signals to the commonest length would change much."""
    if len(size) != 1 or fit not in ("crop", "pad"):
        return []
    lengths = [length for (length,) in sizes]
    # Either most have another length, or a tenth of the samples would go.
    lost = sum(max(length - size[0], 0) for length in lengths)
    if not lost or (2 * sizes.count(size) > len(sizes) and 10 * lost < sum(lengths)):
        return []
    return [
        f"signals of {min(lengths)} to {max(lengths)} samples are cut or padded to {size[0]}; give "
        "size to choose that length, or window to cut them into items"
    ]


def _spread(count: int) -> Iterator[int]:
    """Yield every index below `count`, beginning with some that are evenly spread."""
    step = max(count // _SAMPLED, 1)
    return (k for start in range(step) for k in range(start, count, step))


def _candidates(readers: list[Reader]) -> Iterator[tuple[Reader, int]]:
    """Items to sample, as a reader and an index. A file whose items are alike counts once."""
    share = max(_SAMPLED // len(readers), 1)
    for reader in map(readers.__getitem__, _spread(len(readers))):
        if reader.is_uniform:
            yield reader, 0
        elif len(readers) == 1:
            yield from ((reader, index) for index in _spread(reader.count))
        else:
            yield from ((reader, k) for k in range(0, reader.count, -(-reader.count // share)))


def _sampled_forms(readers: list[Reader]) -> list[Form]:
    forms, failures = [], []
    for reader, index in _candidates(readers):
        try:
            forms.append(reader.form_of(index))
        except Exception as error:  # Decoders and datasets raise every kind.
            failures.append(f"{reader.name_of(index)}: {reason_for(error)}")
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
    """The commonest value, or the median of those that tie."""
    counts = Counter(values)
    tied = sorted(value for value, n in counts.items() if n == max(counts.values()))
    return tied[len(tied) // 2]
