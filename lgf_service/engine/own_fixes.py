"""Each antenna's given position against its receiver's standalone fixes.

Only these can show a position error that all antennas share. docs/validation.md has the measurements behind the limits.
"""

from dataclasses import dataclass, replace

import numpy as np

from gbas_core.alarms import Alarm
from gbas_core.arrays import Bools, Floats, Ints, anywhere, filled
from gbas_core.channels.processor import Channels
from gbas_core.geodesy import length
from gbas_core.geometry import spare_satellites
from gbas_core.memory import Memory
from gbas_core.reasons import Reason
from gbas_core.signals import clock_groups_of, is_established
from gbas_core.voting import FEWEST_FOR_A_POSITION, established_first
from lgf_service.engine.code_residuals import FIX_KINDS, ONE_BAND, CodeResiduals, FixKind
from lgf_service.engine.displacement import Displacement, displacement
from lgf_service.engine.sky import StationSky

_FIX_EVERY_S = 5.0
_CORRELATION_TIME_S = 3600.0  # A fix's error lasts about as long as the satellite geometry does.
_LONGEST_STEP_S = 30.0  # A data gap adds no evidence.
_CONFIRMATION_S = 30.0  # A mean that stays beyond its limit for longer is not due to a few unlucky first fixes.
_READMISSION_SHARE = 0.5  # The fixes of a wrong position do not come within this share of the limit by chance.
_SINGLE_FIX_SIGMAS = 6.0
_MAX_OUTLIERS = 2
_FIRST_LIMITS_M = np.array([kind.first_limit_m for kind in FIX_KINDS])
# The newer constellations overrule a fix that is this many times as far off as theirs. To hide a position that is off
# by twice the first limit, their own error would have to exceed that limit, and point the right way.
_OVERRULING_RATIO = 3.0
# The sigma of each kind of fix is an upper bound. Real residuals have about this share of it.
_TYPICAL_RESIDUAL_RMS = 0.3
_POOR_GEOMETRY_SIGMAS = 0.5  # This widens the limit where few satellites give a poor fix.
# The 95% bound on the mean's error, in those sigmas. No averaging removes code biases and the troposphere's error.
_PASSING_ERROR_SIGMAS, _LASTING_ERROR_SIGMAS = 0.4, 0.4


@dataclass(frozen=True, slots=True)
class FixVerdict:
    """Each alarm comes with a latched (T, R, 1) flag, which keeps the receiver out after the statistic has fallen."""

    unchecked: tuple[Alarm, Bools]
    misplaced: list[tuple[Alarm, Bools]]
    latest_offset_m: Floats  # (T, R) from the given position to the latest fix, if that fix is valid
    misplacement_enu_m: Floats  # (T, R, 3) from the given position to the mean fix, where that is beyond its limit
    mean_offset_m: Floats  # (T, R, 1) from the given position to the mean fix
    error_bound_m: Floats  # (T, R, 1) on the error of the given position


@dataclass(frozen=True, slots=True)
class _Mean:
    offset_enu_m: Floats  # (T, R, 3), less the height bias that its kind of fix has
    limit_m: Floats  # (T, R, 1) the offset beyond which the given position is taken to be wrong
    error_bound_m: Floats  # (T, R, 1) the offset plus the mean's own uncertainty


class _FixAverager:
    """The mean of one kind of fix. Each fix is weighted by its geometry and by how well its ranges agree."""

    def __init__(self, kind: FixKind) -> None:
        self._kind = kind
        self._receivers = Memory()
        self._sums = Memory().begin(np.arange(14))
        self._results = Memory().begin(np.arange(5))

    def process(
        self, fix: Displacement | None, rows: tuple[Ints, ...], time_s: Floats, restart: Bools | None = None
    ) -> _Mean:
        """`fix` belongs to the (epoch, receiver) cells in `rows`. `time_s` and `restart` are (T, R, 1)."""
        kind, cells = self._kind, time_s.shape[:2]
        results, fixed = np.full((*cells, 5), np.nan), np.zeros(time_s.shape, bool)
        restart = fixed.copy() if restart is None else restart
        if fix is not None or anywhere(restart):
            terms = np.zeros((*cells, 14))  # the normal equations, the weight and the time covered
            if fix is not None:
                solved = np.isfinite(fix.residual_rms)
                rows = rows[0][solved], rows[1][solved]
                fixed[rows] = True
                weight = np.maximum(fix.residual_rms[solved], _TYPICAL_RESIDUAL_RMS)[:, None, None] ** -2
                normal = weight * fix.normal[solved]
                equations = np.concatenate((normal, normal @ fix.shift_m[solved, :, None]), -1)
                step_s = np.minimum(self._receivers.since("fix", fixed, time_s, inclusive=False), _LONGEST_STEP_S)
                terms[rows] = np.column_stack((equations.reshape(-1, 12), weight.ravel(), step_s[rows]))
            keep = np.ones(terms.shape) * ~restart
            sums = self._sums.recur("sums", keep, terms)[rows]
            count = self._receivers.recur("count", keep[..., :1], fixed.astype(float))[rows][:, 0]
            equations = sums[:, :12].reshape(-1, 3, 4)
            inverse = np.linalg.inv(equations[..., :3])
            offset_m = (inverse @ equations[..., 3:])[..., 0] - (0, 0, kind.height_bias_m)
            # Successive fixes share their errors, so this is the sigma of one typical fix and not that of the mean.
            sigma_m = np.sqrt(np.einsum("nii->n", inverse) * sums[:, 12])
            averaged = 1 / np.sqrt(1 + sums[:, 13] / _CORRELATION_TIME_S)
            limit_m = kind.last_limit_m + (kind.first_limit_m - kind.last_limit_m) * averaged
            noisier = np.sqrt(count / sums[:, 12]) / _TYPICAL_RESIDUAL_RMS
            uncertainty_m = noisier * sigma_m * (_LASTING_ERROR_SIGMAS + _PASSING_ERROR_SIGMAS * averaged)
            results[rows] = np.column_stack(
                (offset_m, np.maximum(limit_m, _POOR_GEOMETRY_SIGMAS * sigma_m), length(offset_m) + uncertainty_m)
            )
        results = self._results.latch("results", results, fixed | restart)[1:]
        return _Mean(results[..., :3], results[..., 3:4], results[..., 4:])


def _fixes(
    direction_enu: Floats, ranges: CodeResiduals, first_m: Floats, wanted: Bools, satellites: Ints
) -> Displacement:
    """For the `wanted` (kinds, T, R) cells, from the residuals `first_m` unless the newer constellations overrule.

    A wrong position shifts every constellation's fix alike. Wrong orbits shift only their own constellation's.
    """
    groups, residual_m, variance_m2 = clock_groups_of(satellites), first_m[wanted], ranges.variance_m2[wanted]
    fixes = displacement(direction_enu, residual_m, variance_m2, groups, _MAX_OUTLIERS)
    newer_m = np.where(is_established(satellites), np.nan, ranges.residual_m[wanted])
    kinds = wanted.nonzero()[0]
    usual_m = np.array([(0, 0, kind.height_bias_m) for kind in FIX_KINDS])[kinds]
    offset_m = length(fixes.shift_m - usual_m)
    doubted = offset_m > _READMISSION_SHARE * _FIRST_LIMITS_M[kinds]
    if not anywhere(doubted := doubted & (np.isfinite(newer_m).sum(-1) >= FEWEST_FOR_A_POSITION)):
        return fixes
    newer = displacement(direction_enu, newer_m, variance_m2, groups, _MAX_OUTLIERS)
    overruled = doubted & (_OVERRULING_RATIO * length(newer.shift_m - usual_m) < offset_m)
    return displacement(
        direction_enu, np.where(overruled[:, None], newer_m, residual_m), variance_m2, groups, _MAX_OUTLIERS
    )


class OwnFixMonitor:
    def __init__(self) -> None:
        self._receivers = Memory()
        self._schedule = Memory().begin(np.arange(3))
        self._means = [_FixAverager(kind) for kind in FIX_KINDS]
        self._recent_means = [_FixAverager(kind) for kind in FIX_KINDS]
        self._block: list[tuple[Displacement | None, tuple[Ints, ...], Floats]] = []  # its fixes, by kind
        self._restarted = False

    def process(self, channels: Channels, sky: StationSky, ranges: CodeResiduals) -> FixVerdict:
        memory, groups = self._receivers, clock_groups_of(channels.satellites)
        time_s = channels.time_s[:, None, None] + np.zeros(channels.tag_s.shape)
        residual_m = established_first(ranges.residual_m, channels.satellites, FEWEST_FOR_A_POSITION)
        tracked = np.isfinite(residual_m + ranges.variance_m2)
        on_l1 = tracked[FIX_KINDS.index(ONE_BAND)]
        spare = spare_satellites(tracked, groups)
        # A fix is due at regular times, and whenever the number of satellites on either kind of range changes.
        schedule = np.concatenate((time_s // _FIX_EVERY_S, spare.transpose(1, 2, 0)), -1)
        due = (schedule != self._schedule.previous("schedule", schedule)).any(-1, keepdims=True)
        # It is also due when most arcs begin anew, as they do when a caster changes to another station.
        new_arcs = on_l1 & np.isnan(channels.steps.carrier_m)
        due |= 2 * new_arcs.sum(-1, keepdims=True) > on_l1.sum(-1, keepdims=True)
        sigmas, offset_m, latest_share, limit_m, bound_m = np.full((5, *due.shape), np.nan)
        mean_m = np.full((*due.shape[:2], 3), np.nan)

        wanted, fixes, self._block = due[..., 0] & (spare > 0), None, []
        if anywhere(wanted):
            direction = sky.direction_enu[wanted.nonzero()[1]]
            fixes = _fixes(direction, ranges, residual_m, wanted, channels.satellites)
            # A stream can begin within an epoch, at BeiDou's message, and BeiDou's fault would pass for the antenna's.
            alone = np.isnan(channels.steps.interval_s[..., 0]) & ~(on_l1 & is_established(channels.satellites)).any(-1)
            early = (alone & wanted)[wanted] & (length(fixes.shift_m) > _FIRST_LIMITS_M[wanted.nonzero()[0]])
            fixes = replace(fixes, residual_rms=np.where(early, np.nan, fixes.residual_rms))
        for index, kind in enumerate(FIX_KINDS):
            rows = wanted[index].nonzero()
            fix = fixes.take(wanted.nonzero()[0] == index) if fixes and len(rows[0]) else None
            mean = self._means[index].process(fix, rows, time_s)
            tighter = np.isfinite(mean.limit_m) & ~(mean.limit_m > limit_m)  # The kind with the tighter limit decides.
            mean_m, limit_m = np.where(tighter, mean.offset_enu_m, mean_m), np.where(tighter, mean.limit_m, limit_m)
            bound_m = np.fmin(bound_m, mean.error_bound_m)
            self._block.append((fix, rows, time_s))
            if fix is not None:
                checked = np.isfinite(fix.scaled_sigmas)
                valid = (fix.scaled_sigmas > _SINGLE_FIX_SIGMAS) | (fix.residual_rms < 3)
                cells = rows[0][checked], rows[1][checked], 0
                sigmas[cells] = fix.scaled_sigmas[checked]
                offset_m[cells] = np.where(valid, length(fix.shift_m), np.nan)[checked]
                latest_share[cells] = length(fix.shift_m - (0, 0, kind.height_bias_m))[checked] / kind.first_limit_m

        distance_m = length(mean_m)[..., None]
        beyond = distance_m > limit_m
        step_s = np.minimum(filled(channels.steps.interval_s), _LONGEST_STEP_S)
        beyond_s = memory.recur("time beyond", np.ones(due.shape), np.where(beyond, step_s, 0.0))
        confirmed = beyond & (beyond_s > _CONFIRMATION_S)
        wrong = memory.latch("wrong", confirmed, confirmed | (distance_m < _READMISSION_SHARE * limit_m), False)[1:]
        by_mean = Alarm(Reason.ANTENNA_MOVED, distance_m, limit_m, "m", wait_s=0, key="mean fix")

        # The mean of a long run is slow to show an antenna that is carried off, so each fix is also tested alone.
        by_fix = Alarm(Reason.ANTENNA_MOVED, sigmas, _SINGLE_FIX_SIGMAS, "sigmas", key="own fix")
        returned = (latest_share < _READMISSION_SHARE) & ~wrong
        displaced = memory.latch("displaced", by_fix.raised, by_fix.raised | returned, False)[1:]

        # Without a redundant satellite no aircraft is served anyway, and that is the more useful reason to give.
        serving = spare_satellites(np.logical_or.reduce(on_l1, 1), groups)[:, None, None] > 0
        no_fix = np.isnan(distance_m) & serving & on_l1.any(-1, keepdims=True)
        unchecked = Alarm(Reason.POSITION_UNCHECKED, distance_m, limit_m, "m", wait_s=0)
        return FixVerdict(
            unchecked=(unchecked, no_fix | beyond | wrong),
            misplaced=[(by_fix, displaced), (by_mean, wrong)],
            latest_offset_m=memory.latch("offset", offset_m, np.isfinite(sigmas))[1:, :, 0],
            misplacement_enu_m=np.where(beyond | wrong, mean_m, np.nan),
            mean_offset_m=distance_m,
            error_bound_m=bound_m,
        )

    def error_bound_since_m(self, restart: Bools) -> Floats:
        """(T, R, 1): the bound by the fixes since each receiver's latest `restart`. Call it after each `process`."""
        self._restarted |= anywhere(restart)
        if not self._restarted:
            return np.full(restart.shape, np.nan)
        means = [mean.process(*fixes, restart) for mean, fixes in zip(self._recent_means, self._block, strict=True)]
        restarted = self._receivers.latch("restarted", restart, restart, False)[1:]
        return np.where(restarted, np.fmin.reduce([mean.error_bound_m for mean in means]), np.nan)
