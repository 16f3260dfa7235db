"""Cycle slip detection on the carriers' single differences, and the measurement of their noise.

An arc continues only on positive evidence: neither receiver reports a loss of lock, the satellite's bands step alike,
and enough satellites agree on one move of the antenna. Arrays are (T, bands, S) unless stated.
"""

from dataclasses import dataclass

import numpy as np

from airborne_client.engine.carrier import errors
from airborne_client.engine.carrier.signal_keys import IONO_FACTOR, keys_of
from airborne_client.engine.situation import Situation
from airborne_client.engine.solver import Fit, solve
from gbas_core.arrays import Bools, Floats, Ints, filled
from gbas_core.channels.noise import running_mean
from gbas_core.channels.processor import Channels
from gbas_core.channels.slips import many_slipped
from gbas_core.geodesy import length
from gbas_core.geometry import spare_satellites
from gbas_core.memory import Memory
from gbas_core.signals import clock_groups_of
from gbas_core.statistics import chi_square_limit, median_by_system
from gbas_core.voting import all_unless_enough, voters

SLIP_SIGMAS = 4.0
_SEEING_SIGMA_M = 0.19 / SLIP_SIGMAS  # a step that is known this well shows a slip of one cycle
_MOST_ROUNDS = 6
_LONGEST_STEP_S = 120.0
_SHORT_STEP_S = 3.5  # over a longer one, a receiver can slip on many satellites without saying so
# A line of sight turns by up to 0.2 mrad/s, and the linearisation point is some metres off.
_LINEARISATION_M_S = 4e-4
_MEASURING_S = 100.0
_CLIPPED_RATIO = 16.0  # a slip is not noise


@dataclass(frozen=True, slots=True)
class Continuity:
    """For how long each end says that it has held each carrier."""

    air_s: Floats
    ground_s: Floats


@dataclass(frozen=True, slots=True)
class Steps:
    arc_s: Floats  # when each arc began; NaN for a signal that is not used
    noise_ratio: Floats  # (T, S) the carriers' measured variance over the model's, at least 1
    moved_ecef_m: Floats  # (T, 3) since the last epoch that had corrections


class Arcs:
    def __init__(self) -> None:
        self._signals = Memory()
        self._corrected = Memory()  # these two step over the epochs without corrections
        self._epochs = Memory()
        self._receiver = Memory()

    def process(
        self,
        channels: Channels,
        situation: Situation,
        carrier_m: Floats,
        carrier_m2: Floats,
        continuity: Continuity,
        distance_m: Floats,
        rate_lag_s: float,
    ) -> Steps:
        """`carrier_m` is NaN for a signal that is not used."""
        point, satellites, used = situation.point, channels.satellites, np.isfinite(carrier_m)
        corrected, age_s = used.any((1, 2)).reshape(-1, 1), situation.uplink.age_s
        now = np.c_[channels.time_s, age_s, point.position_ecef_m][:, None]
        before = self._epochs.begin(np.arange(5), corrected).previous("epoch", now)
        interval_s, age_change_s = (now - before)[..., :2, None].transpose(2, 0, 1, 3)
        ages_s, moved_m = np.array((now, before))[..., 1:2], (now - before)[:, 0, 2:]
        step_m = carrier_m - self._corrected.begin(satellites, corrected.repeat(used.shape[1], 1)).previous(
            "y", carrier_m
        )
        ground_interval_s = interval_s - age_change_s
        held = (continuity.air_s > interval_s - 0.01) & (continuity.ground_s > ground_interval_s - 0.01)
        tracked = np.isfinite(step_m[:, 0])
        step_m = np.where(held & (ground_interval_s > -0.01) & (interval_s <= _LONGEST_STEP_S), step_m, np.nan)

        own_m2, shared_m2 = (part.sum(0) for part in errors.extrapolation_m2(ages_s))
        own_m2 = own_m2 + errors.carrier_change_m2(carrier_m2, interval_s) + errors.CARRIER_WHITE_SHARE * carrier_m2
        distance_m, travelled_m = distance_m[:, None, None], length(moved_m)[:, None, None]
        iono_m2 = errors.iono_change_m2(distance_m, travelled_m, interval_s, ages_s.max(0), rate_lag_s)
        range_m, range_m2, between_bands = _without_ionosphere(step_m, own_m2, iono_m2, satellites)
        path_m2 = errors.path_change_m2(point.elevation_rad[:, None], distance_m, interval_s, travelled_m)
        range_m2 = range_m2 + (shared_m2 + path_m2 + (_LINEARISATION_M_S * interval_s) ** 2)[:, 0]

        self._signals.begin(satellites)
        groups, weight = clock_groups_of(satellites), np.where(np.isfinite(range_m + range_m2), 1 / range_m2, 0.0)
        range_m = filled(range_m - median_by_system(range_m, satellites))
        first = solve(point.line_of_sight, range_m, weight, groups)
        ratio = self._measure(np.minimum(np.fmax(_squares(first), between_bands), _CLIPPED_RATIO), interval_s[:, 0])
        candidates = np.where(between_bands > SLIP_SIGMAS**2 * ratio, 0.0, weight / ratio)
        # Over a long step the ionosphere hides a slip on one band, so such a satellite vouches for no other.
        seeing = np.isfinite(between_bands) | (range_m2 < _SEEING_SIGMA_M**2)
        long_step = interval_s[:, 0] > _SHORT_STEP_S
        voting = np.where(long_step, all_unless_enough(seeing, tracked), voters(tracked, seeing, satellites))
        consistent, shift_m = _consistent(
            point.line_of_sight, range_m, candidates, groups, weight > 0, voting, interval_s[:, 0, 0]
        )
        # Where several carriers broke over a long step, whoever noticed it, the rest may agree on a false move.
        upset = (long_step & many_slipped(~consistent, tracked & voting))[:, 0]
        consistent, shift_m = consistent & ~upset[:, None], np.where(upset[:, None], np.nan, shift_m)

        # A band is checked against L1, and L1 against the other satellites.
        began = used & ~(np.isfinite(step_m) & consistent[:, None])
        arc_s = self._signals.latch("began", channels.time_s[:, None, None] + np.zeros(used.shape), began)[1:]
        return Steps(np.where(used, arc_s, np.nan), ratio, moved_m + np.einsum("tij,ti->tj", point.axes, shift_m))

    def _measure(self, squares: Floats, interval_s: Floats) -> Floats:
        """(T, S): the running mean of the squared residuals, for the satellite or for all, whichever is larger."""
        fed = np.isfinite(squares)[:, None]
        gain = np.where(fed, np.minimum(interval_s[:, None], 10.0) / _MEASURING_S, 0.0)
        sample, count = filled(squares)[:, None], fed.sum(-1, keepdims=True)
        pooled = sample.sum(-1, keepdims=True) / np.maximum(count, 1)
        receiver = running_mean(self._receiver, "steps", pooled, gain.max(-1, keepdims=True), 1.0)
        channel = running_mean(self._signals, "steps", sample, gain, receiver)
        return np.maximum(np.maximum(channel, receiver), 1)[:, 0]


def _without_ionosphere(
    step_m: Floats, step_m2: Floats, iono_m2: Floats, satellites: Ints
) -> tuple[Floats, Floats, Floats]:
    """(T, S) each: the step of the range and its variance, and the largest squared residual between the bands.

    Each other band's geometry-free step updates the estimate of the ionosphere's step in turn. Near the station the
    result is L1's own step, and far from it the ionosphere-free combination's.
    """
    factor = IONO_FACTOR[keys_of(satellites)]
    l1_m, l1_m2 = step_m[:, 0], step_m2[:, 0]
    iono_m, iono_m2, worst = np.zeros(l1_m.shape), iono_m2[:, 0] + np.zeros(l1_m.shape), np.full(l1_m.shape, np.nan)
    for band in np.flatnonzero(np.isfinite(step_m).any((0, 2)))[1:]:
        free_m, spread = l1_m - step_m[:, band], factor[band] - factor[0]
        innovation_m = (free_m - median_by_system(free_m, satellites)) / spread - iono_m
        innovation_m2 = (l1_m2 + step_m2[:, band]) / spread**2 + iono_m2
        worst = np.fmax(worst, innovation_m**2 / innovation_m2)
        gain = np.where(np.isfinite(innovation_m), iono_m2 / innovation_m2, 0.0)
        iono_m, iono_m2 = iono_m + gain * filled(innovation_m), (1 - gain) * iono_m2
    # The estimate has L1's noise in it, so their sigmas add.
    return l1_m + factor[0] * iono_m, (np.sqrt(l1_m2) + factor[0] * np.sqrt(iono_m2)) ** 2, worst


def _consistent(
    line_of_sight: Floats,
    step_m: Floats,
    weight: Floats,
    groups: Ints,
    stepped: Bools,
    voting: Bools,
    interval_s: Floats,
) -> tuple[Bools, Floats]:
    """(T, S): the satellites whose steps fit one move and the clocks. Also that move, east, north and up."""
    fit = solve(line_of_sight, step_m, weight, groups)
    squares, spare, chi_square, shift_m = filled(_squares(fit)), fit.redundancy, fit.chi_square, fit.shift_m
    for _ in range(_MOST_ROUNDS):
        (rows,) = ((squares.max(1) > SLIP_SIGMAS**2) & (spare > 0)).nonzero()
        if not len(rows):
            break
        # Any satellite that explains the misfit about as well as the likeliest goes with it.
        weight[rows] *= squares[rows] < 0.9 * squares[rows].max(1, keepdims=True)
        fit = solve(line_of_sight[rows], step_m[rows], weight[rows], groups)
        squares[rows], spare[rows] = filled(_squares(fit)), fit.redundancy
        chi_square[rows], shift_m[rows] = fit.chi_square, fit.shift_m
    # Among many slips, some few satellites always agree by chance. So each one found asks for one more spare satellite.
    needed = 1 + (interval_s > _SHORT_STEP_S) + (stepped & (weight == 0)).sum(1)
    passed = np.minimum(spare, spare_satellites((weight > 0) & voting, groups)) >= needed
    passed &= (squares.max(1) <= SLIP_SIGMAS**2) & (chi_square <= chi_square_limit(spare, SLIP_SIGMAS))
    return (weight > 0) & passed[:, None], np.where(passed[:, None], shift_m, np.nan)


def _squares(fit: Fit) -> Floats:
    """Each post-fit residual over its own sigma, squared; NaN where nothing checks it."""
    checked = (fit.weight > 0) & (fit.redundancy_numbers > 1e-3)
    return fit.weight * fit.post_fit_m**2 / np.where(checked, fit.redundancy_numbers, np.nan)
