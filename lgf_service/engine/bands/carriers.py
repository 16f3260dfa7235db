"""One carrier correction from all receivers, in which whole cycles stay whole. Arrays are (T, R, S).

Each satellite has an anchor: one channel, with which those that are fixed to it are averaged. The arc goes on for as
long as each epoch's average shares an unbroken channel with the one before, so a receiver may join, slip or leave.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints, anywhere, filled
from gbas_core.channels.processor import Channels
from gbas_core.memory import Memory
from gbas_core.signals import CLOCK_GROUPS, Band, clock_groups_of, wavelength_m
from gbas_core.statistics import median
from lgf_service.engine.averaging import of_receiver
from lgf_service.engine.bands.arcs import Arcs
from lgf_service.engine.bands.baselines import BandBaselines, BaselineFixer
from lgf_service.engine.bands.comparison import drift_statistics, unreported_slips
from lgf_service.engine.bands.leader import LeaderChoice, Leadership
from lgf_service.engine.bands.mean import Mean, weighted_mean
from lgf_service.engine.bands.pairs import ReceiverPairs

_TICK_S = 1e-3
_RATE_SETTLED_S = 10.0  # a slip that only the other receivers saw has left a channel's rate by then


@dataclass(frozen=True, slots=True)
class Carrier:
    """One band. Arrays are (T, S), and count where `mean` has a value."""

    mean: Mean
    rate_m_s: Floats
    arc_s: Floats
    integer: Bools


@dataclass(frozen=True, slots=True)
class Carriers:
    bands: dict[Band, Carrier]
    usable: Bools  # (T, R, S) the channels that the comparisons leave
    in_doubt: Bools  # (T, R) as in Leadership
    misfit: Floats  # (T, R) of each receiver's baseline to the leader


class LoneCarriers:
    """For one antenna."""

    def __init__(self) -> None:
        self._memory = Memory()

    def process(
        self, channels: Channels, arcs: dict[Band, Arcs], carrier_m2: dict[Band, Floats], usable: Bools
    ) -> Carriers:
        memory, bands = self._memory.begin(channels.satellites), {}
        for band, own in arcs.items():
            began = np.isfinite(own.cycles) & ~own.unbroken
            cycles = own.cycles - memory.latch((band, "cycles"), np.rint(own.cycles), began)[1:]
            carrier_m = np.where(usable, cycles * wavelength_m(band, channels.satellites), np.nan)
            arc_s = memory.since((band, "arc"), began, channels.time_s[:, None, None])
            mean = weighted_mean(carrier_m, carrier_m2[band])
            bands[band] = Carrier(mean, filled(own.rate_m_s)[:, 0], arc_s[:, 0], own.whole[:, 0])
        return Carriers(bands, usable, np.zeros((len(usable), 1), bool), np.full((len(usable), 1), np.nan))


class AveragedCarriers:
    """For two antennas or more. `drifting` judges a band's drift statistics, and returns the channels to leave out."""

    def __init__(self, antennas_ecef_m: Floats, drifting: Callable[[Band, Floats], Bools]) -> None:
        self._pairs = ReceiverPairs(antennas_ecef_m)
        self._drifting = drifting
        self._fixer = BaselineFixer(self._pairs)
        self._leaders = LeaderChoice(self._pairs)
        self._memory, self._station = Memory(), Memory()
        self._scales: dict[Band, _CommonScale] = {}

    def process(
        self, channels: Channels, arcs: dict[Band, Arcs], carrier_m2: dict[Band, Floats], usable: Bools
    ) -> Carriers:
        pairs, satellites, time_s = self._pairs, channels.satellites, channels.time_s[:, None, None]
        memory = self._memory.begin(satellites)
        pair_m2 = {band: pairs.total(variance_m2) for band, variance_m2 in carrier_m2.items()}
        slipped = unreported_slips(pairs, arcs, pair_m2, satellites)
        began = {band: np.isfinite(own.cycles) & (slipped[band] | ~own.unbroken) for band, own in arcs.items()}
        age_s = {band: memory.since((band, "began"), flags, time_s) for band, flags in began.items()}
        whole = {band: np.where(own.whole, own.cycles, np.nan) for band, own in arcs.items()}
        baselines = self._fixer.process(channels.time_s, satellites, channels.present, whole, age_s, pair_m2)

        measured = np.isfinite(arcs[Band.L1].cycles)
        steady = 2 * began[Band.L1].sum(-1) < measured.sum(-1)
        leadership = self._leaders.process(baselines, (usable & measured).any(-1), steady)
        compared = pairs.both(usable)
        residual_m = {
            band: np.where(compared, one.residual_cycles * wavelength_m(band, satellites), np.nan)
            for band, one in baselines.bands.items()
        }
        for band, sigmas in drift_statistics(pairs, residual_m, pair_m2, satellites):
            usable = usable & ~self._drifting(band, sigmas)

        leader = leadership.leader
        changed = leader[:, None, None] != self._station.previous("leader", leader[:, None, None], 0)
        before_s = self._station.previous("time", time_s)
        # The epoch before the leader last changed. Whole turns are not followed from further back.
        horizon_s = self._station.latch("horizon", before_s, changed, -np.inf)[1:]
        bands = {
            band: self._average(
                band, channels, own, age_s[band], carrier_m2[band], usable, baselines.bands[band], leadership, horizon_s
            )
            for band, own in arcs.items()
        }
        misfit = np.abs(pairs.against(baselines.misfit[..., None], leader[:, None]))[..., 0]
        return Carriers(bands, usable & ~leadership.in_doubt[..., None], leadership.in_doubt, misfit)

    def _average(
        self,
        band: Band,
        channels: Channels,
        own: Arcs,
        age_s: Floats,
        variance_m2: Floats,
        usable: Bools,
        baselines: BandBaselines,
        leadership: Leadership,
        horizon_s: Floats,
    ) -> Carrier:
        pairs, memory, satellites = self._pairs, self._memory, channels.satellites
        time_s, lanes = channels.time_s[:, None, None], np.arange(pairs.receivers)[:, None]
        leader = leadership.leader[:, None, None]
        leads, to_leader = lanes == leader, pairs.number[leadership.leader]
        rows = np.arange(len(time_s))[:, None]
        measured = np.isfinite(own.cycles)
        # A receiver's carriers can stand in for the leader's while their common phase is known.
        in_step = leads | (leadership.joined[..., None] & baselines.phased[rows, to_leader])
        candidate = measured & in_step & (own.whole | leads)
        lost = measured & ~(candidate & (leads | baselines.followed[rows, to_leader]))
        age_s = np.minimum(age_s, memory.since((band, "lost"), lost, time_s))

        # Where a monitor has taken every channel, they all carry the arc on, and nothing is broadcast.
        offered = (candidate & usable).any(1, keepdims=True)
        candidate &= usable | ~offered
        residual = np.where(pairs.both(candidate), baselines.residual_cycles, np.nan)
        partners = pairs.by_receiver(np.isfinite(residual)).sum(2)
        opposed = pairs.by_receiver(baselines.opposed).any(2) & (age_s == 0)
        cleared = measured & ((partners > 0) | ~own.locked)
        whole = own.whole & ~memory.latch((band, "half"), opposed, opposed | cleared, False)[1:]
        # The most partners count first. Among channels without any, a whole ambiguity does, and then seniority.
        seniority_s = np.minimum(age_s, memory.since((band, "passed over"), measured & ~candidate, time_s))
        rank = np.where(partners > 0, 2e9 * partners, 1e9 * whole + seniority_s) + 0.1 * _TICK_S * leads
        anchor = np.where(candidate, rank, -1).argmax(1)
        is_anchor = lanes == anchor[:, None]
        apart = np.where(candidate, pairs.against(residual, anchor), np.nan)
        member = np.isfinite(apart)

        if band not in self._scales:
            self._scales[band] = _CommonScale(pairs)
        shift = self._scales[band].process(baselines.phase_cycles, leadership.leader)
        # Each member's account of the anchor's carrier. They differ by whole cycles.
        accounts = own.cycles - shift.take(clock_groups_of(satellites), -1) - apart
        cycles = np.where(member.any(1, keepdims=True), of_receiver(accounts, anchor[:, None]), np.nan)
        cycles, arc_s = self._continued(band, cycles, accounts, age_s, time_s, horizon_s)

        length_m = wavelength_m(band, satellites)
        mean = weighted_mean(np.where(offered, (cycles + apart) * length_m, np.nan), variance_m2)
        # The common phases' errors cancel between satellites only as far as the same receivers are in their averages.
        joined = leadership.joined[..., None] & channels.present[..., None]
        missing = (joined & ~(mean.share > 0)).sum(1) / np.maximum(joined.sum(1), 1)
        phase_m2 = (baselines.phase_m2[rows, to_leader] * (joined & ~leads)).max(1)
        mean = mean.widened(missing**2 * phase_m2)
        rate_m_s = _mean_rate_m_s(own.rate_m_s, leader, member, age_s)
        return Carrier(mean, rate_m_s, arc_s[:, 0], (whole & is_anchor).any(1))

    def _continued(
        self, band: Band, cycles: Floats, accounts: Floats, age_s: Floats, time_s: Floats, horizon_s: Floats
    ) -> tuple[Floats, Floats]:
        """(T, 1, S): the anchor's carrier with the whole cycles that continue its arc, and that arc's age."""
        memory, known = self._memory, np.isfinite(cycles)
        integers = np.rint(accounts - cycles)
        gap_s = memory.since((band, "averaged"), known, time_s, inclusive=False)
        changes = integers - memory.latch((band, "integers"), integers, known)[:-1]
        changes = np.where((age_s >= gap_s - _TICK_S) & ~(time_s - gap_s < horizon_s - _TICK_S), changes, np.nan)
        change = np.fmax.reduce(changes, 1, keepdims=True)
        goes_on = change == np.fmin.reduce(changes, 1, keepdims=True)
        began = known & ~goes_on
        added = np.where(goes_on, change, np.where(began, -np.rint(cycles), 0.0))
        return cycles + memory.recur((band, "added"), 1.0 * ~began, added), memory.since((band, "arc"), began, time_s)


class _CommonScale:
    """What to take from each receiver's carriers so that they agree but for whole cycles, whoever leads."""

    def __init__(self, pairs: ReceiverPairs) -> None:
        self._pairs = pairs
        self._leader = 0
        self._base = np.zeros((pairs.receivers, CLOCK_GROUPS))
        self._phase = np.zeros((len(pairs.first), CLOCK_GROUPS))

    def process(self, phase_cycles: Floats, leader: Ints) -> Floats:
        """(T, R, G) in cycles."""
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


def _mean_rate_m_s(rate_m_s: Floats, leader: Ints, member: Bools, age_s: Floats) -> Floats:
    """(T, S), on the leader's clock."""
    rate_m_s = rate_m_s - filled(median(rate_m_s - of_receiver(rate_m_s, leader)))
    known = member & np.isfinite(rate_m_s)
    settled = known & (age_s > _RATE_SETTLED_S)
    if anywhere(known & ~settled):
        settled = known & (age_s >= np.minimum(np.where(known, age_s, 0).max(1, keepdims=True), _RATE_SETTLED_S))
    return np.where(settled, rate_m_s, 0.0).sum(1) / np.maximum(settled.sum(1), 1)
