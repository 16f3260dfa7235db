"""One carrier correction from all receivers, in which whole cycles stay whole. Arrays are (T, R, C).

Each signal has an anchor: one channel, with which those that are fixed to it are averaged. The arc goes on for as
long as each epoch's average shares an unbroken channel with the one before, so a receiver may join, slip or leave.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints, anywhere, filled
from gbas_core.memory import Memory
from lgf_service.engine.averaging import of_receiver
from lgf_service.engine.bands.arcs import Arcs
from lgf_service.engine.bands.baselines import TICK_S, BaselineFixer, Baselines
from lgf_service.engine.bands.comparison import drift_sigmas, unreported_slips
from lgf_service.engine.bands.leader import LeaderChoice
from lgf_service.engine.bands.mean import Mean, weighted_mean
from lgf_service.engine.bands.pairs import ReceiverPairs
from lgf_service.engine.bands.signals import PHASE_GROUPS, SIGNAL_SLOTS, Signals

_RATE_SETTLED_S = 10.0  # a slip that only the other receivers saw has left a channel's rate by then


@dataclass(frozen=True, slots=True)
class Carriers:
    """Arrays are (T, C) unless stated, and count where `mean` has a value."""

    mean: Mean
    rate_m_s: Floats
    arc_s: Floats
    integer: Bools
    usable: Bools  # (T, R, C) the channels that the comparisons leave
    # (T, R) NaN unless the receiver's baseline to the leader is in doubt, and infinite if that cannot be tested now
    doubt_sigmas: Floats


class LoneCarriers:
    """For one antenna."""

    def __init__(self) -> None:
        self._memory = Memory(SIGNAL_SLOTS)

    def process(
        self, time_s: Floats, signals: Signals, present: Bools, arcs: Arcs, variance_m2: Floats, usable: Bools
    ) -> Carriers:
        memory, began = self._memory.begin(signals.slots), np.isfinite(arcs.cycles) & ~arcs.unbroken
        cycles = arcs.cycles - memory.latch("cycles", np.rint(arcs.cycles), began)[1:]
        mean = weighted_mean(np.where(usable, cycles * signals.wavelength_m, np.nan), variance_m2)
        arc_s, no_doubt = memory.since("arc", began, time_s), np.full(present.shape, np.nan)
        return Carriers(mean, filled(arcs.rate_m_s)[:, 0], arc_s[:, 0], arcs.whole[:, 0], usable, no_doubt)


class AveragedCarriers:
    """For two antennas or more. `drifting` judges the drift statistics, and returns the channels to leave out."""

    def __init__(self, antennas_ecef_m: Floats, drifting: Callable[[Signals, Floats], Bools]) -> None:
        self._pairs = ReceiverPairs(antennas_ecef_m)
        self._lanes = np.arange(len(antennas_ecef_m))[:, None]
        self._drifting = drifting
        self._fixer = BaselineFixer(self._pairs)
        self._leaders = LeaderChoice(self._pairs)
        self._scale = _CommonScale(self._pairs)
        self._memory, self._station = Memory(SIGNAL_SLOTS), Memory()

    def process(
        self, time_s: Floats, signals: Signals, present: Bools, arcs: Arcs, variance_m2: Floats, usable: Bools
    ) -> Carriers:
        """`time_s` is (T, 1, 1), and `present` (T, R)."""
        pairs, memory, pair_m2 = self._pairs, self._memory.begin(signals.slots), self._pairs.total(variance_m2)
        measured = np.isfinite(arcs.cycles)
        began = measured & (unreported_slips(pairs, signals, arcs, pair_m2) | ~arcs.unbroken)
        age_s = memory.since("began", began, time_s)
        whole_cycles = np.where(arcs.whole, arcs.cycles, np.nan)
        baselines = self._fixer.process(time_s, signals, present, whole_cycles, age_s, pair_m2)

        first = measured & signals.first
        stayed = self._station.previous("present", present[..., None], False)
        steady = stayed[..., 0] & (2 * (began & first).sum(-1) < first.sum(-1))
        leadership = self._leaders.process(baselines, (usable & first).any(-1), steady)
        residual_m = np.where(pairs.both(usable), baselines.residual_cycles * signals.wavelength_m, np.nan)
        usable = usable & ~self._drifting(signals, drift_sigmas(pairs, signals, residual_m, pair_m2))

        # A receiver's carriers can stand in for the leader's while their common phase is known.
        leader, joined = leadership.leader[:, None, None], leadership.joined[..., None]
        leads, to_leader = self._lanes == leader, (np.arange(len(leader))[:, None], pairs.number[leadership.leader])
        candidate = measured & (leads | (joined & baselines.phased[to_leader] & arcs.whole))
        # A turn of that phase that goes uncounted also concerns the signals that are missing just then.
        uncounted = present[..., None] & ~leads & ~(joined & baselines.followed[to_leader])
        lost = uncounted | (measured & ~candidate)
        age_s = np.minimum(age_s, memory.since("lost", lost, time_s))
        # Where a monitor has taken every channel, they all carry the arc on, and nothing is broadcast.
        offered = (candidate & usable).any(1, keepdims=True)
        anchor, apart, integer = self._anchor(arcs, candidate & (usable | ~offered), leads, baselines, age_s, time_s)

        # Each member's account of the anchor's carrier. They differ by whole cycles.
        shift = self._scale.process(baselines.phase_cycles, leadership.leader)
        accounts = arcs.cycles - shift.take(signals.groups, -1) - apart
        horizon_s = self._horizon_s(time_s, leader, (stayed & leads).any(1, keepdims=True))
        cycles, arc_s = self._continued(of_receiver(accounts, anchor), accounts, age_s, time_s, horizon_s)
        mean = weighted_mean(np.where(offered, (cycles + apart) * signals.wavelength_m, np.nan), variance_m2)
        # The common phases' errors cancel between satellites only as far as the same receivers are in their averages.
        joined = joined & present[..., None]
        missing = (joined & ~(mean.share > 0)).sum(1) / np.maximum(joined.sum(1), 1)
        return Carriers(
            mean=mean.widened(missing**2 * (baselines.phase_m2[to_leader] * (joined & ~leads)).max(1)),
            rate_m_s=_mean_rate_m_s(signals, arcs.rate_m_s, leader, np.isfinite(apart), age_s),
            arc_s=arc_s[:, 0],
            integer=integer,
            usable=usable & ~leadership.in_doubt[..., None],
            doubt_sigmas=np.where(leadership.in_doubt, filled(baselines.misfit[to_leader], np.inf), np.nan),
        )

    def _anchor(
        self, arcs: Arcs, candidate: Bools, leads: Bools, baselines: Baselines, age_s: Floats, time_s: Floats
    ) -> tuple[Ints, Floats, Bools]:
        """Each signal's anchor; each member's residual against it, or NaN; and whether its ambiguity is an integer."""
        pairs, memory, measured = self._pairs, self._memory, np.isfinite(arcs.cycles)
        residual = np.where(pairs.both(candidate), baselines.residual_cycles, np.nan)
        partners = pairs.by_receiver(np.isfinite(residual)).sum(2)
        # A channel that begins half a cycle from another is not believed, whatever its receiver says.
        opposed = pairs.by_receiver(baselines.opposed).any(2) & (age_s == 0)
        cleared = measured & ((partners > 0) | ~arcs.locked)
        whole = arcs.whole & ~memory.latch("half", opposed, opposed | cleared, False)[1:]
        # The most partners count first. Among channels without any, a whole ambiguity does, and then seniority.
        seniority_s = np.minimum(age_s, memory.since("passed over", measured & ~candidate, time_s))
        rank = np.where(partners > 0, 2e9 * partners, 1e9 * whole + seniority_s) + 0.1 * TICK_S * leads
        anchor = np.where(candidate, rank, -1).argmax(1, keepdims=True)
        apart = np.where(candidate, pairs.against(residual, anchor[:, 0]), np.nan)
        return anchor, apart, np.logical_or.reduce(whole & (self._lanes == anchor), 1)

    def _horizon_s(self, time_s: Floats, leader: Ints, leader_stayed: Bools) -> Floats:
        """The earliest epoch from which an arc may go on.

        Whole turns are handed to a new leader only from the epoch before, and only if it has measured then too.
        """
        changed = leader != self._station.previous("leader", leader, 0)
        before_s = self._station.previous("time", time_s)
        return np.where(changed & leader_stayed, before_s, time_s - self._station.since("change", changed, time_s))

    def _continued(
        self, cycles: Floats, accounts: Floats, age_s: Floats, time_s: Floats, horizon_s: Floats
    ) -> tuple[Floats, Floats]:
        """(T, 1, C): the anchor's carrier with the whole cycles that continue its arc, and that arc's age."""
        memory, known = self._memory, np.isfinite(cycles)
        gap_s = memory.since("averaged", known, time_s, inclusive=False)
        lasting = (age_s >= gap_s - TICK_S) & ~(time_s - gap_s < horizon_s - TICK_S)

        integers = np.rint(accounts - cycles)
        changes = np.where(lasting, integers - memory.latch("integers", integers, known)[:-1], np.nan)
        change = np.fmax.reduce(changes, 1, keepdims=True)
        goes_on = change == np.fmin.reduce(changes, 1, keepdims=True)
        began = known & ~goes_on
        added = np.where(goes_on, change, np.where(began, -np.rint(cycles), 0.0))
        return cycles + memory.recur("added", 1.0 * ~began, added), memory.since("arc", began, time_s)


class _CommonScale:
    """What to take from each receiver's carriers so that they agree but for whole cycles, whoever leads."""

    def __init__(self, pairs: ReceiverPairs) -> None:
        self._pairs = pairs
        self._leader = 0
        self._base = np.zeros((pairs.receivers, PHASE_GROUPS))
        self._phase = np.zeros((len(pairs.first), PHASE_GROUPS))

    def process(self, phase_cycles: Floats, leader: Ints) -> Floats:
        """(T, R, PHASE_GROUPS) in cycles."""
        shift = np.empty((len(leader), *self._base.shape))
        starts = [0, *((leader[1:] != leader[:-1]).nonzero()[0] + 1).tolist()]
        for start, stop in zip(starts, [*starts[1:], len(leader)], strict=True):
            if (new := int(leader[start])) != self._leader:
                base = self._base + self._towards(self._leader, self._phase) - self._towards(new, self._phase)
                self._leader, self._base = new, base[new] + np.rint(base - base[new])
            shift[start:stop] = self._base + self._towards(new, phase_cycles[start:stop])
            self._phase = phase_cycles[stop - 1]
        return shift

    def _towards(self, leader: int, phase_cycles: Floats) -> Floats:
        return phase_cycles.take(self._pairs.number[:, leader], -2) * self._pairs.sign[:, leader, None]


def _mean_rate_m_s(signals: Signals, rate_m_s: Floats, leader: Ints, member: Bools, age_s: Floats) -> Floats:
    """(T, C), on the leader's clock."""
    rate_m_s = rate_m_s - filled(signals.band_medians(rate_m_s - of_receiver(rate_m_s, leader))).take(
        signals.band_index, -1
    )
    known = member & np.isfinite(rate_m_s)
    settled = known & (age_s > _RATE_SETTLED_S)
    if anywhere(known & ~settled):
        settled = known & (age_s >= np.minimum(np.where(known, age_s, 0).max(1, keepdims=True), _RATE_SETTLED_S))
    return np.where(settled, rate_m_s, 0.0).sum(1) / np.maximum(settled.sum(1), 1)
