"""Fixes the integer ambiguities between each pair of antennas. Arrays are (T, P, C), and carriers are in cycles.

The baselines are known, so two receivers' carrier corrections differ only by a common phase and by whole cycles.
Fixing is rounding, and it is allowed only while all the pair's signals together lie close to integers. A wrong baseline
scatters them over the whole cycle, whatever its length, since each satellite sees another projection of it.
"""

from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Bools, Floats, filled
from gbas_core.memory import Memory
from lgf_service.engine.bands.pairs import ReceiverPairs
from lgf_service.engine.bands.signals import PHASE_GROUPS, SIGNAL_SLOTS, Signals

# To be rounded to the wrong integer, a difference must err by 5/6 of a cycle, which is then 6.7 sigmas or more.
_CLOSE_CYCLES, _NOISIEST_CYCLES = 1 / 6, 1 / 8
_CLOSE_SIGMAS = 4.0
_JUMP_CYCLES = 0.25
_CLOSE_FOR_S = 20.0  # so that a difference which is passing by an integer is not taken for it
_FEWEST_IN_GROUP, _FEWEST_SATELLITES = 3, 6
# The RMS of the residuals in sigmas, where none counts for more than 3. Scattered ones give 2.3 to 2.9.
MAX_MISFIT, _LARGEST_SQUARE = 1.5, 9.0
_FEWEST_FIXED = 4
TICK_S = 1e-3  # epochs are on whole milliseconds


@dataclass(frozen=True, slots=True)
class Baselines:
    residual_cycles: Floats  # the difference less the common phase and the integer; NaN unless that is fixed
    # (T, P, PHASE_GROUPS) each group's common phase. It keeps its last value, and counts whole turns.
    phase_cycles: Floats
    phased: Bools  # the signal's group has a common phase at this epoch
    followed: Bools  # no turn of it can have been missed since the pair's last epoch
    phase_m2: Floats  # its variance
    opposed: Bools  # the baseline is right, but this difference is nearer to a half cycle than to a whole one
    misfit: Floats  # (T, P) NaN with too few satellites to tell
    fixed: Bools  # (T, P) as at the pair's last epoch


def wrapped(cycles: Floats) -> Floats:
    return cycles - np.rint(cycles)


class BaselineFixer:
    def __init__(self, pairs: ReceiverPairs) -> None:
        self._pairs = pairs
        self._signals, self._whole_pairs = Memory(SIGNAL_SLOTS), Memory()
        self._groups = Memory(PHASE_GROUPS).begin(np.arange(PHASE_GROUPS))

    def process(
        self, time_s: Floats, signals: Signals, present: Bools, cycles: Floats, age_s: Floats, pair_m2: Floats
    ) -> Baselines:
        """`cycles` and their arcs' `age_s` are (T, R, C). A carrier that may be off by a half cycle is NaN."""
        pairs, present = self._pairs, self._pairs.both(present)
        memory, present = self._signals.begin(signals.slots, present), present[..., None]
        difference = pairs.difference(cycles)
        fit = _Fit(difference, pair_m2 / signals.wavelength_m**2, signals)
        fits = fit.misfit < MAX_MISFIT
        # The ionosphere can bring one band back to an integer, but not two at once. So the bands vouch for each other.
        far = signals.on_any_band(memory.hold("far", fit.far, time_s, _CLOSE_FOR_S))
        joins = fits & fit.precise & ~far

        interval_s = self._whole_pairs.since("epoch", present, time_s, inclusive=False)
        unbroken = np.minimum(age_s.take(pairs.first, 1), age_s.take(pairs.second, 1)) >= interval_s - TICK_S
        change = fit.residual - memory.previous("residual", fit.residual)
        goes_on = unbroken & np.isfinite(change) & ~signals.on_any_band(np.abs(wrapped(change)) > _JUMP_CYCLES)
        latched = memory.latch("fixed", joins, joins | (present & ~goes_on), False)
        # Once fixed, a residual is followed past the half cycle, so that a drift never looks like a new integer.
        turning = latched[:-1] & goes_on
        turns = memory.recur("turns", 1.0 * (turning | ~present), np.where(turning, -np.rint(change), 0.0))
        residual = np.where(latched[1:], fit.residual + turns, np.nan)

        step = signals.group_median(np.where(unbroken, difference - memory.previous("difference", difference), np.nan))
        # Where the residuals are no longer noise, as in a storm, they do not average out.
        phase_variance = np.where(fits, fit.phase_variance, fit.scatter).take(signals.groups, -1)
        fixed = (np.isfinite(residual) & signals.first).sum(-1, keepdims=True) >= _FEWEST_FIXED
        return Baselines(
            residual_cycles=residual,
            phase_cycles=self._unwrapped(fit.phase, step, signals),
            phased=np.isfinite(fit.phase).take(signals.groups, -1),
            followed=np.isfinite(step),
            phase_m2=phase_variance * signals.wavelength_m**2,
            opposed=fits & ~latched[1:] & (np.abs(fit.residual) > _JUMP_CYCLES),
            misfit=fit.misfit[..., 0],
            fixed=self._whole_pairs.latch("fixed", fixed, present, False)[1:, :, 0],
        )

    def _unwrapped(self, phase: Floats, step: Floats, signals: Signals) -> Floats:
        """Each signal's `step` is its group's, and tells how many turns have passed."""
        group_step = np.zeros(phase.shape)
        group_step[..., signals.groups] = step
        latched = self._groups.latch("phase", phase, np.isfinite(phase), 0.0)
        turns = filled(np.rint(group_step - (phase - latched[:-1])))
        return latched[1:] + self._groups.recur("turns", np.ones(turns.shape), turns)


class _Fit:
    """The differences, split at each epoch into whole cycles, each group's common phase, and residuals."""

    def __init__(self, difference: Floats, variance: Floats, signals: Signals) -> None:
        member = signals.member
        known = np.isfinite(difference + variance)
        fraction, weight = np.where(known, wrapped(difference), 0.0), np.where(known, 1 / variance, 0.0)
        angle_rad = 2 * np.pi * fraction
        phase = np.arctan2((weight * np.sin(angle_rad)) @ member, (weight * np.cos(angle_rad)) @ member) / (2 * np.pi)
        residual = wrapped(fraction - phase @ member.T)
        # A second pass takes out the pull of a faulty satellite.
        inliers = weight * (np.abs(residual) < _CLOSE_CYCLES)
        phase += (inliers * residual) @ member / np.maximum(inliers @ member, 1e-300)
        residual = wrapped(fraction - phase @ member.T)

        precise = known & (variance < _NOISIEST_CYCLES**2)
        phased = precise @ member >= _FEWEST_IN_GROUP
        in_phased = phased.take(signals.groups, -1)
        total = np.maximum(weight @ member, 1e-300)
        self.phase, self.phase_variance = np.where(phased, phase, np.nan), phased / total
        self.scatter = np.maximum((weight * residual**2) @ member / total, self.phase_variance)
        self.residual = np.where(known & in_phased, residual, np.nan)
        self.precise = precise & in_phased
        squares = weight * residual**2
        self.far = self.precise & ((squares > _CLOSE_SIGMAS**2) | (np.abs(residual) > _CLOSE_CYCLES))
        total_squares = (np.minimum(squares, _LARGEST_SQUARE) * self.precise).sum(-1, keepdims=True)
        freedom = self.precise.sum(-1, keepdims=True) - phased.sum(-1, keepdims=True)
        enough = (self.precise & signals.first).sum(-1, keepdims=True) >= _FEWEST_SATELLITES
        self.misfit = np.sqrt(total_squares / np.where(enough, freedom, np.nan))
