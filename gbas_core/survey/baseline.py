"""A fixed antenna's position from a reference station up to some tens of kilometres away."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gbas_core.arrays import Floats
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.geodesy import from_enu_m, to_geodetic
from gbas_core.observations import Observations
from gbas_core.survey.absolute import PositionEstimate
from gbas_core.survey.adjustment import Adjustment, Integers, Solution
from gbas_core.survey.continuity import find_arcs, find_move
from gbas_core.survey.differences import BaselineDifferences, common_epochs, differences
from gbas_core.survey.fixing import fix
from gbas_core.survey.relative import ANTENNAS_SIGMA_ENU_M, locate_from

_MOST_EPOCHS = 1500
_SOLVED_EPOCHS = 24  # the errors that matter last for minutes, so more would add little
_FEWEST_EPOCHS = 4
_FEWEST_SATELLITES = 5
_SHORTEST_OBSTRUCTED_S = 240.0  # in less time, multipath changes too little to show its size
_ROUNDS = 4
_FRAME_M_PER_M = 2e-7  # an error of a few metres in the reference's position turns the baseline by this much
_SHARED_IONOSPHERE_M = 1000.0
_MOVED_SIGMAS = 5.0
_SETTLED_M = 0.01  # two antennas' phase centres shift by this much as the satellites move


@dataclass(frozen=True, slots=True)
class Baseline(PositionEstimate):
    """The sigmas are those of the offset from the reference."""

    length_m: float
    span_s: float
    fixed: bool  # the ambiguities that are left float, if any, cost little


@dataclass(frozen=True, slots=True)
class Move:
    """One of the two antennas did not stand still."""

    time_s: float
    length_m: float


@dataclass(frozen=True, slots=True)
class _Vector:
    enu_m: Floats
    covariance_m2: Floats


def solve_baseline(
    pair: tuple[Observations, Observations], positions_m: Floats, store: EphemerisStore, virtual_distance_m: float = 0.0
) -> Baseline | Move | None:
    """None if the two have too little in common.

    `positions_m` are the reference's and a rough one of the other antenna. A virtual reference's errors are those of
    real antennas, which are `virtual_distance_m` further away.
    """
    pair, (reference_m, near_m) = common_epochs(*pair, _MOST_EPOCHS), positions_m
    if len(pair[0]) < _FEWEST_EPOCHS or not _is_enough(found := differences(pair, positions_m, store)):
        return None
    distance_m = math.dist(reference_m, near_m) + virtual_distance_m
    height_m = float(np.diff(to_geodetic(positions_m)[2])[0])
    # Slips and moves are looked for about a first solution, since an error of metres makes the carriers drift.
    near_m = from_enu_m(
        Adjustment(found, distance_m, height_m, _SOLVED_EPOCHS // 2).solve(rounds=1).estimate[:3], near_m
    )
    found = differences(pair, np.stack((reference_m, near_m)), store)
    if move := find_move(found):
        return Move(*move)
    whole = _Fit(found, distance_m, height_m, _SOLVED_EPOCHS)
    span_s, is_obstructed = float(np.ptp(found.time_s)), whole.obstruction_factor > 1 and not whole.fixed
    if is_obstructed and span_s < _SHORTEST_OBSTRUCTED_S:
        return None
    if _chi_square(drift := whole.drift()) > _MOVED_SIGMAS**2:
        return Move(float(found.time_s.mean()), float(np.linalg.norm(drift.enu_m)))
    shift, growth = whole.shift(), 1.0
    if parts := _parts(found):
        early, late = (_Fit(part, distance_m, height_m, _SOLVED_EPOCHS // 2).shift() for part in parts)
        apart = _Vector(late.enu_m - early.enu_m, early.covariance_m2 + late.covariance_m2)
        if _chi_square(apart) > _MOVED_SIGMAS**2:
            return Move(float(parts[1].time_s[0]), float(np.linalg.norm(apart.enu_m)))
        growth = max(1.0, _chi_square(apart) / 3)
    position_m = from_enu_m(shift.enu_m, near_m)
    lasting_m2 = ANTENNAS_SIGMA_ENU_M**2 + (_FRAME_M_PER_M * distance_m) ** 2
    sigma_m = np.sqrt(growth * np.diag(shift.covariance_m2) + lasting_m2)
    result = Baseline(position_m, sigma_m, math.dist(reference_m, position_m), span_s, whole.fixed)
    # Trees break the arcs too often for a fix. The ambiguity function needs no arcs, but also allows for no ionosphere.
    if is_obstructed and distance_m < _SHARED_IONOSPHERE_M:
        peak = locate_from(pair[0], reference_m, pair[1], position_m, store)
        if peak and peak.by_carrier and math.dist(peak.position_ecef_m, position_m) < result.accuracy_m:
            return replace(result, position_ecef_m=peak.position_ecef_m, sigma_enu_m=peak.sigma_enu_m, fixed=True)
    return result


class _Fit:
    """The adjustment of some epochs, with whatever integers are safe."""

    def __init__(self, found: BaselineDifferences, distance_m: float, height_m: float, epochs: int) -> None:
        self._adjustment = adjustment = Adjustment(found, distance_m, height_m, epochs)
        self._float = adjustment.solve(rounds=_ROUNDS)
        self._integers = fix(adjustment, self._float)
        if self._integers:  # the lasting errors show only once the ambiguities are known
            self._float = adjustment.solve(self._integers, _ROUNDS)
        self.obstruction_factor = adjustment.obstruction_factor

    @property
    def fixed(self) -> bool:
        _, known_m2, floating_m2 = self._estimate(self._float, slice(3))
        return self._integers is not None and bool(np.trace(floating_m2) < np.trace(known_m2))

    def shift(self) -> _Vector:
        return self._vector(self._float, slice(3))

    def drift(self) -> _Vector:
        """How far the antenna went from the first epoch to the last, if it crept at a steady speed."""
        return self._vector(self._adjustment.solve(may_drift=True), slice(3, 6))

    def _vector(self, solution: Solution, unknowns: slice) -> _Vector:
        enu_m, known_m2, floating_m2 = self._estimate(solution, unknowns)
        return _Vector(enu_m, known_m2 + self.obstruction_factor**2 * floating_m2)

    def _estimate(self, solution: Solution, unknowns: slice) -> tuple[Floats, Floats, Floats]:
        """With the covariance that it would have if all ambiguities were known, and what the float ones add to that."""
        count = len(self._adjustment.lengths)
        known_m2 = solution.given(Integers(np.eye(count), np.zeros(count))).covariance[unknowns, unknowns]
        solution = solution.given(self._integers) if self._integers else solution
        return solution.estimate[unknowns], known_m2, solution.covariance[unknowns, unknowns] - known_m2


def _chi_square(change: _Vector) -> float:
    return float(change.enu_m @ np.linalg.solve(change.covariance_m2 + _SETTLED_M**2 * np.eye(3), change.enu_m))


def _is_enough(found: BaselineDifferences) -> bool:
    satellites = np.isfinite(found.code_m[:, found.signals.on_first_band]).sum(1)
    return bool((satellites >= _FEWEST_SATELLITES).sum() >= _FEWEST_EPOCHS)


def _parts(found: BaselineDifferences) -> list[BaselineDifferences]:
    """Before and after the last interruption, in which an antenna may have moved unseen, or else two halves."""
    for split in (*np.flatnonzero(find_arcs(found).interrupted)[::-1], len(found.time_s) // 2):
        parts = [found.take(slice(split)), found.take(slice(split, None))]
        if all(map(_is_enough, parts)):
            return parts
    return []
