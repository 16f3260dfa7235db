"""Small statistics over the satellite axis that stay quick on blocks of any size."""

import numpy as np

from gbas_core.arrays import Floats, Ints
from gbas_core.signals import CLOCK_GROUPS, clock_groups_of

_FEW_VALUES = 500  # up to which one sort for all clock groups is quicker than one for each


def median(values: Floats) -> Floats:
    """(..., 1): the median of the last axis without its NaNs, and NaN if nothing is left."""
    ordered = values.copy()
    ordered.sort()
    counts = np.add.reduce(ordered == ordered, -1, keepdims=True)
    twice_middle = counts + np.arange(0, 2 * values.size, 2 * values.shape[-1]).reshape(counts.shape)  # a flat index
    return 0.5 * (ordered.take((twice_middle - 1) >> 1) + ordered.take(twice_middle >> 1))


def median_by_system(values: Floats, satellites: Ints) -> Floats:
    """(..., S): for each satellite, the median over the satellites of its clock group."""
    groups, result = clock_groups_of(satellites), np.empty(values.shape)
    if 0 < values.size <= _FEW_VALUES:
        member = np.arange(CLOCK_GROUPS)[:, None] == groups
        return median(np.where(member, values[..., None, :], np.nan))[..., 0].take(groups, -1)
    for group in set(groups.tolist()):
        (members,) = (groups == group).nonzero()
        result[..., members] = median(values.take(members, -1))
    return result


def chi_square_limit(freedom: Ints | int, sigmas: float) -> Floats:
    """The chi-square threshold whose tail probability is a Gaussian's at `sigmas` (Wilson-Hilferty; conservative)."""
    count = np.maximum(freedom, 1)
    spread = 2 / (9 * count)
    return count * (1 - spread + sigmas * np.sqrt(spread)) ** 3
