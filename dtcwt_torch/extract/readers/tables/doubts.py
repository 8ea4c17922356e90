"""Columns that stay among a table's samples, since they may be such, but that look like more."""

from collections.abc import Callable

import numpy as np

from .survey import Survey

_NEIGHBOURS = 8


def targets_among(samples: list[int], survey: Survey, called: Callable[[int], str]) -> list[str]:
    """With a signal in each row: a first or last column that is far from its neighbour."""
    if survey.rows < 4 or len(samples) < _NEIGHBOURS:
        return []
    doubts, gaps = [], survey.across[samples[:-1]]
    for k, (gap, *inner) in ((samples[0], gaps), (samples[-1], gaps[::-1])):
        if gap > 4 * max(inner[:_NEIGHBOURS]) > 0 and survey.spread[k] > 0:
            doubts.append(
                f"column {called(k)} was read as a sample, and is far from the others; give "
                f"target_column = {called(k)} if it is a number to predict, or drop_columns = none "
                "if it is a sample"
            )
    return doubts


def labels_among(samples: list[int], survey: Survey, called: Callable[[int], str]) -> list[str]:
    """With time down the rows: whole numbers that stay the same for a while, unlike the others."""
    is_steady = survey.is_whole & (8 * survey.changes <= survey.rows)
    is_dead = (survey.spread == 0) & (survey.least == 0)
    if np.all(is_steady[samples]):
        return []
    return [
        f"column {called(k)} was read as a signal, and looks like classes; give label_column = "
        f"{called(k)} if it has them, group_column for subjects, drop_columns = {called(k)} to "
        "leave it out, or drop_columns = none if it is a signal"
        for k in samples
        if is_steady[k] and not is_dead[k]
    ]
