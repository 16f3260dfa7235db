"""One fixed antenna's position from another's, up to a few kilometres away."""

from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Floats
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.geodesy import from_enu_m
from gbas_core.geometry import fit, project
from gbas_core.observations import Observations
from gbas_core.survey.absolute import PositionEstimate, independent_samples
from gbas_core.survey.differences import BaselineDifferences, common_epochs, differences
from gbas_core.survey.phase_search import best_two, carriers_of

_MOST_EPOCHS = 240
_LEAST_RATIO = 3.0  # the usual ratio test of integer ambiguities
_FEWEST_PHASES = 9  # independent double differences; with fewer, a wrong peak can pass that test by luck
_CLEAR_WEIGHT = 0.2  # the weight of a clear signal at the mask
_SEARCH_ENU_M = ((1.5, 1.5, 3.0), (3.0, 3.0, 8.0))  # the least and greatest half widths about the code's position
_SAMPLE_S = 600.0  # multipath's correlation time
_CODE_SIGMA_M = 0.5
# Biases that no averaging removes: the phase centres of different antenna types, and the atmosphere between them.
ANTENNAS_SIGMA_ENU_M = np.array([0.005, 0.005, 0.02])
_BIAS_M_PER_M = np.array([2e-6, 2e-6, 5e-6])


@dataclass(frozen=True, slots=True)
class RelativePosition(PositionEstimate):
    """The sigmas are those of the offset alone."""

    by_carrier: bool  # otherwise the ratio test failed, and this is the code solution
    ratio: float  # the second-best solution's misfit over the best one's


def locate_from(
    base: Observations, base_ecef_m: Floats, other: Observations, near_ecef_m: Floats, store: EphemerisStore
) -> RelativePosition | None:
    """Return None if the two receivers never had enough satellites in common."""
    pair = common_epochs(base, other, _MOST_EPOCHS)
    if not len(pair[0]):
        return None
    if (by_code := _by_code(differences(pair, np.stack((base_ecef_m, near_ecef_m)), store), near_ecef_m)) is None:
        return None
    start_m = by_code.position_ecef_m
    found = differences(pair, np.stack((base_ecef_m, start_m)), store)
    samples, carriers = independent_samples(found.time_s, _SAMPLE_S), carriers_of(found)
    phases = np.median(sum(np.maximum((carrier.weight > _CLEAR_WEIGHT).sum(1) - 1, 0) for carrier in carriers))
    search_m = np.clip(3 * by_code.sigma_enu_m, *_SEARCH_ENU_M)
    peaks = best_two(carriers, search_m) if phases * samples >= _FEWEST_PHASES else None
    ratio = peaks[1].misfit / max(peaks[0].misfit, 1e-4) if peaks else 0.0
    if peaks is None or ratio < _LEAST_RATIO:
        return RelativePosition(start_m, by_code.sigma_enu_m, False, ratio)
    random_m = np.sqrt(np.diag(peaks[0].covariance_m2) / samples)
    bias_m = np.hypot(ANTENNAS_SIGMA_ENU_M, _BIAS_M_PER_M * np.linalg.norm(start_m - base_ecef_m))
    return RelativePosition(from_enu_m(peaks[0].shift_enu_m, start_m), np.hypot(random_m, bias_m), True, ratio)


def _by_code(found: BaselineDifferences, near_ecef_m: Floats) -> PositionEstimate | None:
    """The differential code solution of all epochs, weighted by their information. Its sigma is that of one epoch."""
    if not (first := found.signals.on_first_band).any():
        return None
    weight, groups = found.weight(found.code_m)[:, first] ** 2, found.signals.clocks[first]
    projection = project(found.direction_enu[:, first], weight, groups)
    shifts_m, post_fit_m = fit(projection, np.nan_to_num(found.code_m[:, first]), weight, groups)
    if not (solved := projection.solved & (projection.redundancy > 0)).any():
        return None
    information = np.linalg.inv(projection.covariance_m2[solved])
    covariance_m2 = np.linalg.inv(information.mean(axis=0))
    shift_m = covariance_m2 @ np.einsum("tij,tj->i", information, shifts_m[solved]) / solved.sum()
    unit_m = np.sqrt((weight * post_fit_m**2)[solved].sum() / projection.redundancy[solved].sum())
    # Multipath that all satellites share goes into the position, so the residuals show only about half of it.
    return PositionEstimate(
        from_enu_m(shift_m, near_ecef_m), max(_CODE_SIGMA_M, 2 * unit_m) * np.sqrt(np.diag(covariance_m2))
    )
