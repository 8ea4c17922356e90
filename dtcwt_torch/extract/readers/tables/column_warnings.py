"""Warnings about columns that are read as samples, but that look like targets, classes or times."""

from collections.abc import Callable

import numpy as np

from .column_stats import ColumnStats

_NEIGHBOURS = 8


def targets_among(
    samples: list[int], stats: ColumnStats, called: Callable[[int], str]
) -> list[str]:
    """Warn of a first or last column that is far from its neighbour, if each row is a signal."""
    if stats.rows < 4 or len(samples) < _NEIGHBOURS:
        return []
    doubts, gaps = [], stats.across[samples[:-1]]
    for k, (gap, *inner) in ((samples[0], gaps), (samples[-1], gaps[::-1])):
        if gap > 4 * max(inner[:_NEIGHBOURS]) > 0 and stats.spread[k] > 0:
            doubts.append(
                f"column {called(k)} was read as a sample, and is far from the others; give "
                f"target_column = {called(k)} if it is a number to predict, or drop_columns = none "
                "if it is a sample"
            )
    return doubts


def labels_among(samples: list[int], stats: ColumnStats, called: Callable[[int], str]) -> list[str]:
    """Warn of columns of whole numbers that seldom change, where rows are time steps."""
    is_steady = stats.is_whole & (8 * stats.changes <= stats.rows)
    is_dead = (stats.spread == 0) & (stats.least == 0)
    if np.all(is_steady[samples]):
        return []
    return [
        f"column {called(k)} was read as a signal, and looks like classes; give label_column = "
        f"{called(k)} if it has them, group_column for subjects, drop_columns = {called(k)} to "
        "leave it out, or drop_columns = none if it is a signal"
        for k in samples
        if is_steady[k] and not is_dead[k]
    ]


def times_among(samples: list[int], stats: ColumnStats, called: Callable[[int], str]) -> list[str]:
    """Warn of a column that rises in every row while others do not, where rows are time steps."""
    if stats.rows < 2 * _NEIGHBOURS or stats.rises[samples].all():
        return []
    return [
        f"column {called(k)} was read as a signal, and rises in every row; give time_column = "
        f"{called(k)} if it has the times, or drop_columns = none if it is a signal"
        for k in samples
        if stats.rises[k]
    ]
