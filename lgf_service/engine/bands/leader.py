"""Which receiver the others' carriers are referred to, and whose baseline is in doubt."""

from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Bools, Ints
from lgf_service.engine.bands.baselines import MAX_MISFIT, Baselines
from lgf_service.engine.bands.pairs import ReceiverPairs


@dataclass(frozen=True, slots=True)
class Leadership:
    leader: Ints  # (T,)
    joined: Bools  # (T, R) the leader, and those whose baseline to it is fixed
    in_doubt: Bools  # (T, R) from when that baseline could not be fixed, until it is


class LeaderChoice:
    """The leader stays for as long as it serves, since any that is fixed to it would give the same carriers."""

    def __init__(self, pairs: ReceiverPairs) -> None:
        self._pairs = pairs
        self._leader = 0
        self._joined, self._in_doubt = np.zeros((2, pairs.receivers), bool)
        self._once_fixed = np.zeros((pairs.receivers, pairs.receivers), bool)

    def process(self, baselines: Baselines, in_use: Bools, steady: Bools) -> Leadership:
        """Both are (T, R). A receiver is steady while it misses no epoch and most of its arcs go on."""
        facts = np.concatenate((in_use, steady, baselines.fixed, baselines.misfit >= MAX_MISFIT), 1)
        leader, (joined, in_doubt) = np.empty(len(facts), np.intp), np.empty((2, *in_use.shape), bool)
        number, others = self._pairs.number, self._pairs.sign != 0
        starts = [0, *((facts[1:] != facts[:-1]).any(1).nonzero()[0] + 1).tolist()]
        for start, stop in zip(starts, [*starts[1:], len(facts)], strict=True):
            fixed = baselines.fixed[start].take(number) & others
            refuted = (baselines.misfit[start] >= MAX_MISFIT).take(number) & others & ~fixed
            for epoch in range(start, stop):  # the same facts soon lead to the same choice
                before = self._state()
                self._choose(in_use[start], steady[start], fixed, refuted)
                leader[epoch:stop], joined[epoch:stop], in_doubt[epoch:stop] = state = self._state()
                if state == before:
                    break
        return Leadership(leader, joined, in_doubt)

    def _state(self) -> tuple[int, list[bool], list[bool]]:
        return self._leader, self._joined.tolist(), self._in_doubt.tolist()

    def _choose(self, in_use: Bools, steady: Bools, fixed: Bools, refuted: Bools) -> None:
        """`fixed` and `refuted` are (R, R)."""
        self._once_fixed |= fixed
        old, partners = self._leader, (fixed & in_use).sum(1).tolist()

        def merit(receiver: int) -> tuple[bool, ...]:
            # Of two antennas that have never agreed, the site's first is believed, whichever receiver started sooner.
            senior = receiver < old and refuted[receiver, old] and not self._once_fixed[receiver, old]
            carries_on = steady[receiver] and (receiver == old or self._joined[receiver])
            return partners[receiver] > 0, senior, carries_on, receiver == old, self._joined[receiver]

        candidates = [one for one, fixes in enumerate(partners) if in_use[one] and (fixes or not self._in_doubt[one])]
        self._leader = leader = max(candidates, key=merit, default=old)
        self._joined = fixed[leader].copy()
        self._joined[leader] = True
        self._in_doubt = (self._in_doubt | (refuted[leader] & in_use[leader])) & ~self._joined
