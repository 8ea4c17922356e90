"""Labels that are kept apart from their items, in the same order: y_train beside x_train."""

import re
from collections.abc import Iterable

from .classes import LABEL_WORDS

_INPUT_WORDS = ("x", "data", "images", "imgs", "inputs", "signals", "features", "samples")


def partners(names: Iterable[str]) -> dict[str, str]:
    """Map each name of inputs to the name of its labels, if there is one.

    The two names have the same words, but for one that says what each is. Inputs may leave theirs
    out, as train does beside train_labels.
    """
    names = sorted(names)
    of_labels = {_other_words(name, LABEL_WORDS): name for name in names if names_labels(name)}
    pairs = {name: of_labels.get(_other_words(name, _INPUT_WORDS)) for name in names}
    return {name: other for name, other in pairs.items() if other and not names_labels(name)}


def names_labels(name: str) -> bool:
    """Whether a name has a word, such as "y" or "labels", that marks it as labels."""
    return _other_words(name, LABEL_WORDS) != _other_words(name, ())


def _other_words(name: str, left_out: tuple[str, ...]) -> tuple[str, ...]:
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=^[XxYy])(?=tr|te|val)|(?<=train)|(?<=test)", "_", name)
    return tuple(word for word in re.findall(r"[^\W_]+", apart.lower()) if word not in left_out)
