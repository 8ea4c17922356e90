"""The values that a thread holds for one position, keyed by channel."""

from collections.abc import Sequence

from ....backends.triton.source import Source, Value
from .passes import Channel

# A key is a channel down the plane and one across it. `Values` has a position's values by key.
Key = tuple[Channel, Channel]
Values = dict[Key, Value]
DOWN, ACROSS = 0, 1


def variables(k: Source, keys: Sequence[Key], rows: int) -> list[Values]:
    """Return `rows` sets of variables that start at 0, each with one for every key."""
    return [{key: k.variable() for key in keys} for _ in range(rows)]


def push(queue: Sequence[Values], fresh: Values) -> None:
    """Move each row's values into the row before it, and put `fresh` in the last."""
    for own, values in zip(queue, [*queue, fresh][1:], strict=True):
        for key, variable in own.items():
            variable.set(values[key])


def moved(key: Key, side: int, channel: Channel) -> Key:
    """Return the key with its channel on one side, `DOWN` or `ACROSS`, replaced."""
    return (channel, key[ACROSS]) if side == DOWN else (key[DOWN], channel)


def mirrored(channel: Channel, stride: int) -> Channel:
    """Return a channel's mirror image. Mirroring reverses the phases and swaps the trees."""
    return (stride - 1 - channel[0],) if len(channel) == 1 else (channel[0], 1 - channel[1])
