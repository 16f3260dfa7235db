"""A survey gains from the time that it spans, not from its rate, so long recordings are thinned as they are read."""

import itertools

import numpy as np

from gbas_core.arrays import Ints
from gbas_core.gps_time import nominal_time_s
from gbas_core.observations import Observations, concatenate

_MOST_EPOCHS = 3000  # a day at 30 s
_MOST_BLOCKS = 200


class Thinner:
    """Keeps the first epoch of each step. Steps suit the usual rates, so two receivers keep the same epochs."""

    def __init__(self) -> None:
        self._steps_s = itertools.chain((1, 5, 15), (30 * 2**doublings for doublings in itertools.count()))
        self._step_s = next(self._steps_s)
        self._blocks: list[Observations] = []

    def add(self, observations: Observations) -> None:
        self._blocks.append(observations.take(~observations.spoofed))
        if len(self._blocks) > _MOST_BLOCKS or len(observations) > _MOST_BLOCKS:
            self._blocks = [self.observations()]

    def observations(self) -> Observations:
        whole = concatenate(self._blocks)
        while True:
            firsts = np.diff(nominal_time_s(whole.time_s) // self._step_s, prepend=-np.inf) > 0
            if firsts.sum() <= _MOST_EPOCHS:
                return whole.take(firsts)
            self._step_s = next(self._steps_s)


def spread(count: int, most: int) -> Ints:
    """Up to `most` indices, evenly through `count`."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)
