"""Pairs of reference receivers. Arrays over receivers are (T, R, ...), and arrays over pairs are (T, P, ...)."""

from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.geodesy import length


class ReceiverPairs:
    """A pair's differences are its first receiver's value less its second's."""

    def __init__(self, antennas_ecef_m: Floats) -> None:
        self.receivers = len(antennas_ecef_m)
        ends = np.array(list(combinations(range(self.receivers), 2)))
        self.first: Ints = ends[:, 0]
        self.second: Ints = ends[:, 1]
        self.spacing_m = length(antennas_ecef_m[self.first] - antennas_ecef_m[self.second])[:, None]
        numbers = np.arange(len(self.first))
        # By two receivers: their pair's number, and the sign that gives the one less the other. It is 0 for itself.
        self.number, self.sign = np.zeros((2, self.receivers, self.receivers), np.intp)
        self.number[self.first, self.second] = self.number[self.second, self.first] = numbers
        self.sign[self.first, self.second], self.sign[self.second, self.first] = 1, -1
        self._of_receiver = self.number[self.sign != 0].reshape(self.receivers, -1)

    def difference(self, values: Floats) -> Floats:
        return values.take(self.first, 1) - values.take(self.second, 1)

    def total(self, values: Floats) -> Floats:
        return values.take(self.first, 1) + values.take(self.second, 1)

    def both(self, flags: Bools) -> Bools:
        return flags.take(self.first, 1) & flags.take(self.second, 1)

    def by_receiver(self, values: NDArray[Any]) -> NDArray[Any]:
        """(T, R, R - 1, ...): the values of each receiver's pairs."""
        return values.take(self._of_receiver, 1)

    def against(self, values: Floats, other: Ints) -> Floats:
        """(T, R, C): each receiver less the one that the (T, C) array names, from the pairs' differences."""
        number, sign = (table.take(other, 1).swapaxes(0, 1) for table in (self.number, self.sign))
        epochs, pairs, columns = values.shape
        cells = (np.arange(epochs)[:, None, None] * pairs + number) * columns + np.arange(columns)
        return np.where(sign == 0, 0.0, sign * values.take(cells))
