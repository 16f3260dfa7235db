"""Array type names and small helpers. In shape comments T counts epochs, S satellites and R reference receivers.

On a live epoch's few numbers, numpy's time goes into each call and not into the arithmetic. Several helpers here
do what a numpy function does, in a fraction of its time on such arrays.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def filled(values: Floats, blank: float = 0.0) -> Floats:
    """Replace each NaN with `blank`."""
    return np.where(values == values, values, blank)


def blanked(values: Floats | float, like: Floats) -> Floats:
    """Broadcast with `like`, and NaN wherever that is not finite."""
    return values + 0 * like


def anywhere(values: NDArray[Any] | np.bool_) -> bool:
    return bool(np.count_nonzero(values))


def everywhere(values: NDArray[Any] | np.bool_) -> bool:
    return bool(np.count_nonzero(values) == values.size)


def spells(flags: Bools) -> Ints:
    """(N, 2): the first index of each unbroken run of true values, and the index after its last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def side_by_side(*parts: Floats) -> Floats:
    """Arrays of one shape, stacked along a new last axis."""
    result = np.empty((*parts[0].shape, len(parts)))
    for index, part in enumerate(parts):
        result[..., index] = part
    return result


def clipped(values: Floats, lowest: Floats | float, highest: Floats | float) -> Floats:
    return np.minimum(np.maximum(values, lowest), highest)


def transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def diagonal(matrices: Floats) -> Floats:
    """A view that can be written to."""
    return np.einsum("...ii->...i", matrices)
