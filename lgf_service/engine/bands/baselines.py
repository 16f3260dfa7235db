"""Fixes the integer ambiguities between each pair of antennas. Arrays are (T, P, S), and carriers are in cycles.

The baselines are known, so two receivers' carrier corrections differ only by a common phase and by whole cycles.
Fixing is rounding, and it is allowed only while all the pair's signals together lie close to integers. A wrong baseline
scatters them over the whole cycle, whatever its length, since each satellite sees another projection of it.
"""

from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints, filled
from gbas_core.geometry import memberships
from gbas_core.memory import Memory
from gbas_core.signals import Band, clock_groups_of, wavelength_m
from gbas_core.statistics import median
from lgf_service.engine.bands.pairs import ReceiverPairs

# To be rounded to the wrong integer, a difference must err by 5/6 of a cycle, which is then 6.7 sigmas or more.
_CLOSE_CYCLES, _NOISIEST_CYCLES = 1 / 6, 1 / 8
_CLOSE_SIGMAS = 4.0
_JUMP_CYCLES = 0.25
_CLOSE_FOR_S = 20.0  # so that a difference which is passing by an integer is not taken for it
_FEWEST_IN_GROUP, _FEWEST_SATELLITES = 3, 6
# The RMS of the residuals in sigmas, where none counts for more than 3. Scattered ones give 2.3 to 2.9.
MAX_MISFIT, _LARGEST_SQUARE = 1.5, 9.0
_FEWEST_FIXED = 4


@dataclass(frozen=True, slots=True)
class BandBaselines:
    residual_cycles: Floats  # the difference less the common phase and the integer; NaN unless that is fixed
    # (T, P, G) the common phase of each clock group. It keeps its last value, and counts whole turns.
    phase_cycles: Floats
    phased: Bools  # the satellite's group has a common phase at this epoch
    followed: Bools  # (T, P, 1) no turn can have been missed since the pair's last epoch
    phase_m2: Floats  # the common phase's variance
    opposed: Bools  # the baseline is right, but this difference is nearer to a half cycle than to a whole one


@dataclass(frozen=True, slots=True)
class Baselines:
    bands: dict[Band, BandBaselines]
    misfit: Floats  # (T, P) NaN with too few satellites to tell
    fixed: Bools  # (T, P) as at the pair's last epoch


def wrapped(cycles: Floats) -> Floats:
    return cycles - np.rint(cycles)


class BaselineFixer:
    def __init__(self, pairs: ReceiverPairs) -> None:
        self._pairs = pairs
        self._channels, self._groups, self._whole_pairs = Memory(), Memory(), Memory()

    def process(
        self,
        time_s: Floats,
        satellites: Ints,
        present: Bools,
        cycles: dict[Band, Floats],
        age_s: dict[Band, Floats],
        pair_m2: dict[Band, Floats],
    ) -> Baselines:
        """`cycles` and their arcs' `age_s` are (T, R, S). A carrier that may be off by a half cycle is NaN."""
        pairs, member = self._pairs, memberships(clock_groups_of(satellites))
        present, time_s = pairs.both(present), time_s[:, None, None]
        memory = self._channels.begin(satellites, present)
        self._groups.begin(np.arange(member.shape[1]))
        present = present[..., None]
        interval_s = self._whole_pairs.since("epoch", present, time_s, inclusive=False)
        fits = {
            band: _Fit(pairs.difference(values), pair_m2[band] / wavelength_m(band, satellites) ** 2, member)
            for band, values in cycles.items()
        }
        squares, freedom = sum(fit.squares for fit in fits.values()), sum(fit.freedom for fit in fits.values())
        enough = fits[Band.L1].precise.sum(-1, keepdims=True) >= _FEWEST_SATELLITES
        misfit = np.sqrt(squares / np.where(enough, freedom, np.nan))
        sound = misfit < MAX_MISFIT

        # The ionosphere can bring one band back to an integer, but not two at once. So the bands vouch for each other.
        far = np.logical_or.reduce([fit.far for fit in fits.values()])
        fixable = sound & ~memory.hold("far", far, time_s, _CLOSE_FOR_S)
        changes = {band: fit.residual - memory.previous((band, "residual"), fit.residual) for band, fit in fits.items()}
        jumped = np.logical_or.reduce([np.abs(wrapped(change)) > _JUMP_CYCLES for change in changes.values()])
        bands = {}
        for band, fit in fits.items():
            youngest_s = np.minimum(age_s[band].take(pairs.first, 1), age_s[band].take(pairs.second, 1))
            unbroken = youngest_s >= interval_s - 1e-3
            goes_on = unbroken & np.isfinite(changes[band]) & ~jumped
            joins, ends = fixable & fit.precise, present & ~goes_on
            latched = memory.latch((band, "fixed"), joins, joins | ends, False)
            # Once fixed, a residual is followed past the half cycle, so that a drift never looks like a new integer.
            turning = latched[:-1] & goes_on
            turns = np.where(turning, -np.rint(changes[band]), 0.0)
            residual = fit.residual + memory.recur((band, "turns"), 1.0 * (turning | ~present), turns)
            step = median(
                np.where(unbroken, fit.difference - memory.previous((band, "difference"), fit.difference), np.nan)
            )
            bands[band] = BandBaselines(
                residual_cycles=np.where(latched[1:], residual, np.nan),
                phase_cycles=self._unwrapped(band, fit.phase, step),
                phased=np.isfinite(fit.phase) @ member.T > 0,
                followed=np.isfinite(step),
                # Where the residuals are no longer noise, as in a storm, they do not average out.
                phase_m2=np.where(sound, fit.phase_variance, fit.scatter)
                @ member.T
                * wavelength_m(band, satellites) ** 2,
                opposed=sound & ~latched[1:] & (np.abs(fit.residual) > _JUMP_CYCLES),
            )
        fixed = np.isfinite(bands[Band.L1].residual_cycles).sum(-1, keepdims=True) >= _FEWEST_FIXED
        return Baselines(bands, misfit[..., 0], self._whole_pairs.latch("fixed", fixed, present, False)[1:, :, 0])

    def _unwrapped(self, band: Band, phase: Floats, step: Floats) -> Floats:
        latched = self._groups.latch((band, "phase"), phase, np.isfinite(phase), 0.0)
        turns = filled(np.rint(step - (phase - latched[:-1])))
        return latched[1:] + self._groups.recur((band, "turns"), np.ones(turns.shape), turns)


class _Fit:
    """One band's differences, split at each epoch into whole cycles, each clock group's common phase, and residuals."""

    def __init__(self, difference: Floats, variance: Floats, member: Floats) -> None:
        self.difference = difference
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
        in_phased = phased @ member.T > 0
        total = np.maximum(weight @ member, 1e-300)
        self.phase, self.phase_variance = np.where(phased, phase, np.nan), phased / total
        self.scatter = np.maximum((weight * residual**2) @ member / total, self.phase_variance)
        self.residual = np.where(known & in_phased, residual, np.nan)
        self.precise = precise & in_phased
        squares = weight * residual**2
        self.far = self.precise & ((squares > _CLOSE_SIGMAS**2) | (np.abs(residual) > _CLOSE_CYCLES))
        self.squares = (np.minimum(squares, _LARGEST_SQUARE) * self.precise).sum(-1, keepdims=True)
        self.freedom = self.precise.sum(-1, keepdims=True) - phased.sum(-1, keepdims=True)
