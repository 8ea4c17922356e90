"""What a thread holds for one position, by channel."""

from collections.abc import Sequence

from ....backends.triton.source import Source, Value
from .passes import Channel

# A channel down and one across, and the values that a position has for some of those.
Key = tuple[Channel, Channel]
Values = dict[Key, Value]
DOWN, ACROSS = 0, 1


def variables(k: Source, keys: Sequence[Key], rows: int) -> list[Values]:
    return [{key: k.variable() for key in keys} for _ in range(rows)]


def push(queue: Sequence[Values], fresh: Values) -> None:
    """Moves each row's values into the row before it, and puts fresh ones in the last."""
    for own, values in zip(queue, [*queue, fresh][1:], strict=True):
        for key, variable in own.items():
            variable.set(values[key])


def moved(key: Key, side: int, channel: Channel) -> Key:
    """The key with another channel, down or across."""
    return (channel, key[ACROSS]) if side == DOWN else (key[DOWN], channel)


def mirrored(channel: Channel, stride: int) -> Channel:
    """A mirror reverses the phases, and swaps the trees."""
    return (stride - 1 - channel[0],) if len(channel) == 1 else (channel[0], 1 - channel[1])
