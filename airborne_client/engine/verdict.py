"""Whether a solution may be used, and what it is not protected against even then."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from airborne_client.engine.mode_solution import ModeSolution
from airborne_client.engine.monitors import MonitorFlags
from airborne_client.engine.settings import AirborneSettings
from airborne_client.engine.situation import Situation
from airborne_client.engine.switching import DFREE, SFCS
from gbas_core.alarms import Causes, first_reason
from gbas_core.approach import Approach
from gbas_core.arrays import Bools, Floats, Ints, anywhere, everywhere
from gbas_core.broadcast import Broadcast
from gbas_core.channels.rates import WORST_FRONT_RATE_M_S
from gbas_core.protection import BIAS_MONITOR_SIGMAS
from gbas_core.reasons import Caution, Reason
from gbas_core.signals import Filter, Mode


def alert_limits_m(
    settings: AirborneSettings, approach: Approach | None, position_ecef_m: Floats
) -> tuple[Floats, Floats]:
    """VAL and LAL. They follow the distance along an approach, and are fixed without one."""
    service = settings.service
    if approach is None:
        return np.full(len(position_ecef_m), service.val_m), np.full(len(position_ecef_m), service.lal_m)
    return approach.alert_limits_m(approach.deviations(position_ecef_m).to_threshold_m, service.val_m, service.lal_m)


def judge(mode: Mode, solution: ModeSolution, flags: MonitorFlags, situation: Situation) -> ModeSolution:
    """The solution with its final reason: the first thing that an operator would have to mend."""
    station, age_s, broadcast = situation.station, situation.uplink.age_s, situation.uplink.broadcast
    reasons = solution.satellite_reason
    causes: Causes = [
        (np.isnan(situation.point.distance_m), Reason.NO_STATION),
        (np.isnan(age_s), Reason.NO_CORRECTIONS),
        (age_s > situation.max_correction_age_s, Reason.STALE_CORRECTIONS),
        (np.bool_(station.smoothing_s != situation.settings.smoothing_s), Reason.OTHER_SMOOTHING),
        (broadcast.receivers == 0, _why_no_receiver(broadcast)),
        (situation.point.distance_m > station.max_distance_m + station.virtual_distance_m, Reason.TOO_FAR),
    ]
    too_few = solution.reason == Reason.TOO_FEW_SATELLITES
    if anywhere(too_few):
        tracked = (reasons != Reason.NOT_TRACKED).sum(1)
        for why in (Reason.NO_EPHEMERIS, Reason.EPHEMERIS_MISMATCH, Reason.NO_SECOND_FREQUENCY):
            causes.append((too_few & (2 * (reasons == why).sum(1) > tracked), why))
        if mode == Mode.SFCS:  # the VHF data broadcast says this by sending no satellite
            withdrawn = np.isinf(broadcast.sfcs_sigma_vig_m_per_m) & (broadcast.issue < 0).all(1)
            causes.append((too_few & withdrawn, Reason.SCREENED_OUT))
    causes.append((solution.reason != Reason.OK, solution.reason))
    if mode == Mode.SFCS:
        # A front on one satellite may lie unseen on others, and only screening allows for that.
        exposed = (reasons == Reason.OK) | np.isnan(broadcast.sfcs_sigma_vig_m_per_m)[:, None]
        # Reflections move an aircraft's carriers as a front does, so a front is named only when the ground sees one.
        seen = np.where(flags.iono_held_on_ground.any(1), Reason.IONO_FRONT, Reason.UNSTEADY_CARRIERS)
        causes.append(((flags.iono_held & exposed).any(1), seen.astype(np.uint8)))
        causes.append((np.isinf(broadcast.sfcs_sigma_vig_m_per_m), Reason.SCREENED_OUT))
        if situation.approach:
            uncertain = BIAS_MONITOR_SIGMAS * solution.sigma_vertical_m > min(
                situation.settings.service.val_m, situation.approach.val_m
            )
            causes.append((uncertain & np.isfinite(broadcast.sfcs_sigma_vig_m_per_m), Reason.BIAS_MONITOR))
    causes.append((~(solution.vpl_m <= situation.val_m), Reason.VPL_OVER_LIMIT))
    causes.append((~(solution.lpl_m <= situation.lal_m), Reason.LPL_OVER_LIMIT))
    return replace(solution, reason=first_reason(age_s.shape, causes))


def _why_no_receiver(broadcast: Broadcast) -> Reason | NDArray[np.uint8]:
    if everywhere(broadcast.receivers) or Filter.SFCS not in broadcast.filters:
        return Reason.NO_REFERENCE_RECEIVER
    failed = (broadcast.filters[Filter.SFCS].reason == Reason.PLUGIN_FAILED).any(1)
    return np.where(failed, Reason.PLUGIN_FAILED, Reason.NO_REFERENCE_RECEIVER).astype(np.uint8)


def cautions(mode: Ints, solution: ModeSolution, flags: MonitorFlags, situation: Situation) -> NDArray[np.uint8]:
    broadcast = situation.uplink.broadcast
    coarse = broadcast.coarse_monitor | (flags.iono_rate_limit_m_s > WORST_FRONT_RATE_M_S)
    coarse_in_use = (coarse & (solution.satellite_reason == Reason.OK)).any(1) & (mode == DFREE)
    beyond_levels = (situation.station.survey_accuracy_m or 0.0) > situation.survey_share_m
    return (
        _unchecked(solution, broadcast) * int(Caution.NO_CROSS_CHECK)
        + (mode == SFCS) * int(Caution.SINGLE_FREQUENCY)
        + coarse_in_use * int(Caution.COARSE_IONO_MONITOR)
        + (situation.station.coarsely_surveyed and beyond_levels) * int(Caution.COARSE_SURVEY)
    ).astype(np.uint8)


def _unchecked(solution: ModeSolution, broadcast: Broadcast) -> Bools:
    """The solution rests on one reference receiver.

    The bands' corrections leave out an antenna that is distant or in doubt. With only one left, every B-value is zero.
    """
    compared = np.zeros(len(broadcast), bool)
    for corrections in broadcast.bands.values():
        compared |= (np.abs(corrections.carrier_b_m) > 0).any((1, 2))
    return (broadcast.receivers == 1) | ((solution.estimator > 0) & ~compared)
