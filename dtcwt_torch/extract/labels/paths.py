"""Labels in the paths of files: their folders, or a pattern in their names."""

import re
from pathlib import Path

from ..listing import Listing, subfolders
from .classes import Labels, from_values, named
from .details import compiled, found_in

_SPLIT = re.compile(
    r"(\w+[-_ ])?(train(ing)?|test(ing)?|val(id(ation)?)?|dev|eval(uation)?)"
    r"([-_ ]?(set|data|\d+))?",
    re.IGNORECASE,
)


def from_folders(listing: Listing, notes: list[str], is_asked_for: bool) -> Labels | None:
    """Take labels from the first level of folders, below any splits or lone enclosing folder."""
    paths, depth = [name.split("/")[:-1] for name in listing.names], 0
    for path, subject in zip(paths, map(listing.subject_of, listing.names), strict=True):
        if subject and not is_asked_for:  # The folders of BIDS are subjects and kinds of data.
            del path[path.index(subject) if subject in path else 0 :]
    while True:
        level = sorted({path[depth] for path in paths if len(path) > depth})
        if _are_splits(level):
            together = ", and are stored together; each item's name keeps its own"
            together = together if len(level) > 1 else ""
            notes.append(f"the folders {', '.join(level)} are splits, not classes{together}")
        elif len(level) != 1 or any(len(path) <= depth + 1 for path in paths):
            break
        depth += 1
    if not level:
        return None
    parents = {Path(listing.root, *path[:depth]) for path in paths if len(path) > depth}
    empty = sorted({name for parent in parents for name in subfolders(parent)} - set(level))
    if empty:
        notes.append(f"these folders are empty of {listing.kind}, and no class: {', '.join(empty)}")
    return named([path[depth] if len(path) > depth else None for path in paths], "the folders")


def _are_splits(level: list[str]) -> bool:
    """Whether the folders of one level are splits, such as train and test, and not classes.

    One of many classes may be called train, or bullet_train and freight_train.
    """
    splits = [found for name in level if (found := _SPLIT.fullmatch(name))]
    stages = {found[2].lower()[:2] for found in splits}
    is_plain = len(splits) == len(level) and not any(found[1] for found in splits)
    return bool(splits) and (is_plain or (len(stages) > 1 and 2 * len(splits) >= len(level)))


def from_pattern(listing: Listing, pattern: str) -> Labels:
    """Take labels from a pattern's first group in each file's name, or its path if it has a /."""
    expression = compiled(pattern, "label_pattern")
    values = [found_in(name, expression, "label") for name in listing.names]
    if not any(values):
        example = listing.names[0] if "/" in pattern else listing.names[0].rsplit("/")[-1]
        raise ValueError(f"label_pattern {pattern} matches no file name, such as {example}")
    return from_values(values, "the file names")
