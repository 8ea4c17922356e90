"""Gives every recording the same channels, in the same order and the same units."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from .._text import composed
from .errors import AmbiguousInputError, abbreviated_list, reason_for
from .readers.base import Channel, Reader, Unreadable
from .readers.keys import parts_of
from .settings import Settings
from .units import conversion_factor, narrowed

# A channel's name in a plain spelling, and how many earlier channels have that name too.
Identity = tuple[str, int]


def match_channels(readers: list[Reader], settings: Settings, like: list[Channel]) -> list[Channel]:
    """Return the store's channels, and set each reader to give them.

    They are those of `like`, or else the commonest. A reader that cannot give them is replaced by
    an `Unreadable` one, so that its file is skipped with the reason.
    """
    named = [reader.channels for reader in readers if reader.channels]
    if not named:
        return like
    wanted = like or _commonest(named)
    for place, reader in enumerate(readers):
        try:
            if reader.channels:
                _match(reader, wanted, settings)
            elif not isinstance(reader, Unreadable):
                reader.doubts.append(
                    f"its channels have no names, and were taken to be {_listed(wanted)} in that "
                    "order; give it a header like the others'"
                )
        except AmbiguousInputError as error:
            raise AmbiguousInputError(f"{reader.name}: {error}") from None
        except (ValueError, OSError) as error:
            readers[place] = Unreadable(reader.name, reason=reason_for(error))
    return wanted


def _identities(channels: Sequence[Channel]) -> list[Identity]:
    """Return the key by which each channel is matched with those of other files.

    Case, spaces and the dots that pad some EDF labels make no difference.
    """
    names = [composed(narrowed(channel.name)) for channel in channels]
    seen, found = Counter[str](), {}
    # In sorted order, so that p and P keep their identities whichever comes first in a file.
    for k in sorted(range(len(names)), key=names.__getitem__):
        plain = re.sub(r"[\s._]+|-(?=.)", "", names[k].casefold())
        found[k] = plain, seen[plain]
        seen[plain] += 1
    return [found[k] for k in range(len(names))]


def _commonest(lists: list[list[Channel]]) -> list[Channel]:
    """Return the commonest set of channels. A tie goes to the set that most files can supply."""
    counts = Counter(tuple(channels) for channels in lists)
    sets = {channels: frozenset(_identities(channels)) for channels in counts}
    by_set = Counter(sets[tuple(channels)] for channels in lists)
    tied = [names for names, count in by_set.items() if count == max(by_set.values())]
    best = max(tied[:100], key=lambda names: sum(n for own, n in by_set.items() if names <= own))
    return list(max((c for c in counts if sets[c] == best), key=counts.__getitem__))


def _match(reader: Reader, wanted: list[Channel], settings: Settings) -> None:
    """Set a reader to give the wanted channels, in their order and units."""
    count, numbers = len(reader.channels), _numbers(reader, wanted, settings)
    if left_out := [c for k, c in enumerate(reader.channels) if k not in numbers]:
        reader.rules.append(f"channels that the store lacks are left out: {_listed(left_out)}")
    _check_one_rate([reader.channels[k] for k in numbers])
    reader.keep_channels(numbers)
    reader.is_converted |= numbers != list(range(count))
    if len(numbers) != len(wanted):
        return
    factors = [
        _factor(own, other, reader) for own, other in zip(reader.channels, wanted, strict=True)
    ]
    if set(factors) != {1}:
        reader.scales, reader.is_converted = np.array(factors, np.float32)[:, None], True


def _numbers(reader: Reader, wanted: list[Channel], settings: Settings) -> list[int]:
    """Return the index, among the reader's channels, of each wanted channel."""
    places = {identity: k for k, identity in enumerate(_identities(reader.channels))}
    identities, in_order = _identities(wanted), list(range(len(reader.channels)))
    missing = [c for c, identity in zip(wanted, identities, strict=True) if identity not in places]
    if settings.channels == 1 < len(wanted):  # They are averaged.
        return in_order if missing or len(places) > len(wanted) else [places[i] for i in identities]
    if not missing:
        return [places[identity] for identity in identities]
    if len(places) == len(wanted):
        if settings.key is not None and len(parts_of(settings.key, [])) == len(wanted):
            # Each part of the key stands for one channel, so those with other names go in order.
            unmatched = iter(k for identity, k in places.items() if identity not in identities)
            return [places[each] if each in places else next(unmatched) for each in identities]
        if len(missing) == len(wanted):
            reader.doubts.append(
                f"its channels {_listed(reader.channels)} were stored by position as "
                f"{_listed(wanted)}; give key with a name or a glob for each channel if that is "
                "right, or extract such files apart"
            )
            return in_order
    raise ValueError(
        f"it lacks the store's {_listed(missing)}, and has {_listed(reader.channels)}; give key to "
        "choose channels that all the files have"
    )


def _factor(own: Channel, wanted: Channel, reader: Reader) -> float:
    if bool(own.unit) != bool(wanted.unit):
        reader.doubts.append(
            f"its channel {own.name} is in {own.unit or 'no stated unit'}, and the store's is in "
            f"{wanted.unit or 'no stated unit'}, so nothing was converted; state the unit in every "
            "file, or leave the channel out with drop_columns"
        )
        return 1
    factor = conversion_factor(own.unit, wanted.unit)
    if factor is None:
        raise ValueError(
            f"its channel {own.name} is in {own.unit}, and the store's is in {wanted.unit}; "
            "convert it, or leave it out with drop_columns"
        )
    if factor != 1:
        reader.rules.append(f"channels in {own.unit} are converted to {wanted.unit}")
    return factor


def _check_one_rate(channels: list[Channel]) -> None:
    rates = sorted({channel.rate or 0 for channel in channels}, reverse=True)
    if len(rates) > 1:
        by_rate = [f"{_listed([c for c in channels if c.rate == r])} at {r:g} Hz" for r in rates]
        raise AmbiguousInputError(
            f"its channels have different rates: {'; '.join(by_rate)}. Choose those of one rate "
            "with key, which takes names or globs with commas between"
        )


def _listed(channels: Sequence[Channel]) -> str:
    return abbreviated_list([channel.name for channel in channels], 6)
