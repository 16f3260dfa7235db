"""Generalised least squares of a static baseline, with variance component estimation.

The unknowns are the shift of the second antenna, the errors that all satellites share, a clock for each band's code and
carrier at each epoch, and an ambiguity for each arc. Each satellite's own errors are in its covariance matrix, with
their correlations in time and between bands, so that more epochs of the same multipath add nothing.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from gbas_core.arrays import Floats, Ints
from gbas_core.survey.continuity import clock_medians_m, find_arcs
from gbas_core.survey.differences import BaselineDifferences
from gbas_core.survey.error_sources import SHOWN_BY, Rows, Source, own_covariances_m2, shared_errors_m
from gbas_core.survey.thinning import spread

_UNKNOWN_M = 100.0  # the prior sigma of the shift, the clocks and the ambiguities
_STILL_M = 1e-4  # and that of the drift, except while it is being tested for
_PRIOR_FREEDOM = 4.0  # an expected variance factor counts as this many measurements of it
_LEAST_FACTOR = 0.25
_FAULTY_FACTOR = 10.0  # a satellite that is so much worse than the others is faulty, and says nothing of the site
_WILD_CODE_M = 100.0  # far beyond multipath and the error of a first position


@dataclass(frozen=True, slots=True)
class Integers:
    """Combinations of the ambiguities, in cycles, and the whole numbers that they are fixed to."""

    combinations: Floats  # (F, ambiguities)
    values: Floats


@dataclass(frozen=True, slots=True)
class Solution:
    """The unknowns begin with the shift east, north and up and its drift, and end with the ambiguities in cycles."""

    estimate: Floats
    covariance: Floats

    def given(self, integers: Integers) -> "Solution":
        ambiguities = slice(len(self.estimate) - integers.combinations.shape[1], None)
        crossed = integers.combinations @ self.covariance[ambiguities]
        gain = np.linalg.solve(crossed[:, ambiguities] @ integers.combinations.T, crossed).T
        excess = integers.combinations @ self.estimate[ambiguities] - integers.values
        return Solution(self.estimate - gain @ excess, self.covariance - gain @ crossed)


@dataclass(frozen=True, slots=True)
class _Satellite:
    unknowns: Ints
    design: Floats
    measured_m: Floats
    covariances_m2: Floats  # (sources, R, R)


class Adjustment:
    """`satellites`, `lengths` and `is_integer` describe the ambiguities. Each is a double difference of two arcs."""

    def __init__(self, found: BaselineDifferences, distance_m: float, height_m: float, most_epochs: int) -> None:
        picked = spread(len(found.time_s), most_epochs)
        arcs, found, signals = find_arcs(found), found.take(picked), found.signals
        labels = arcs.labels[picked]
        lasting = (labels >= 0) & (np.bincount(labels.ravel() + 1)[labels + 1] >= min(2, len(picked)))
        code_m = found.code_m - clock_medians_m(found.code_m, signals.clocks)
        both_m = np.stack((code_m, np.where(lasting, arcs.carrier_m[picked], np.nan)))
        kinds, epochs, columns = present = np.nonzero(np.isfinite(both_m) & ~(np.abs(code_m) > _WILD_CODE_M))
        is_carrier, direction_enu = kinds == 1, found.direction_enu[epochs, columns]
        rows = Rows(
            found.time_s[epochs],
            is_carrier,
            signals.on_first_band[columns],
            signals.wavelength_m[columns],
            np.where(is_carrier, -1, 1) * signals.iono_scale[columns],
            1 / (direction_enu[:, 2] * np.sqrt(found.clarity[epochs, columns])),
            direction_enu,
            found.elevation_rad[epochs, columns],
        )
        elapsed = (rows.time_s[:, None] - found.time_s.mean()) / max(float(np.ptp(found.time_s)), 1.0)
        shared = [
            (-direction_enu, None),
            (-elapsed * direction_enu, None),
            *shared_errors_m(rows, distance_m, height_m),
        ]
        self._shared_sources = [source for response_m, source in shared for _ in response_m.T]
        shared_m = np.hstack([response_m for response_m, _ in shared])
        clocks = np.unique(np.c_[kinds, epochs, signals.clocks[columns]], axis=0, return_inverse=True)[1].ravel()
        ambiguities = np.full(len(kinds), -1)
        ambiguities[is_carrier], of_ambiguity = _number_ambiguities(
            labels[epochs, columns][is_carrier], columns[is_carrier], found
        )
        self.satellites, self.is_integer = signals.satellites[of_ambiguity], signals.has_integer_ambiguity[of_ambiguity]
        self.lengths = np.bincount(ambiguities[ambiguities >= 0])
        first_clock, first_ambiguity = shared_m.shape[1], shared_m.shape[1] + clocks.max() + 1
        self._prior_variance = np.r_[
            np.full(3, _UNKNOWN_M**2),
            np.ones(first_clock - 3),
            np.full(first_ambiguity - first_clock, _UNKNOWN_M**2),
            (_UNKNOWN_M / signals.wavelength_m[of_ambiguity]) ** 2,
        ]
        self._blocks = []
        for satellite in np.unique(signals.satellites[columns]):
            own = signals.satellites[columns] == satellite
            part = Rows(*(getattr(rows, field.name)[own] for field in fields(Rows)))
            own_clocks, own_ambiguities = np.unique(clocks[own]), np.setdiff1d(ambiguities[own], -1)
            cycle_m = (ambiguities[own, None] == own_ambiguities) * part.wavelength_m[:, None]
            unknowns = np.r_[:first_clock, first_clock + own_clocks, first_ambiguity + own_ambiguities]
            design = np.hstack((shared_m[own], clocks[own, None] == own_clocks, cycle_m))
            self._blocks.append(
                _Satellite(unknowns, design, both_m[present][own], own_covariances_m2(part, distance_m))
            )
        self._typical = np.ones(len(Source))  # each source's variance factor
        self._relative = np.ones((len(self._blocks), len(Source)))  # each satellite's, against the typical one

    @property
    def obstruction_factor(self) -> float:
        """By how much to raise the sigmas of whatever rests on float ambiguities; 1 under an open sky.

        Behind obstacles, diffraction makes a carrier drift in a way that passes for geometry and leaves no residual.
        The multipath that does show is the measure of it: the worse of the carriers' and the codes' variance factors.
        Under a forest canopy, float solutions of some minutes needed twice its excess to stay within their bounds.
        """
        factors = self._typical * np.minimum(self._relative, _FAULTY_FACTOR).mean(0)
        return 2 * float(max(1.0, factors[Source.CARRIER_MULTIPATH], factors[Source.CODE_NOISE])) - 1

    def solve(self, integers: Integers | None = None, rounds: int = 0, may_drift: bool = False) -> Solution:
        """The float solution, after `rounds` of measuring the variance factors, with any `integers` held in those."""
        while True:
            variance = self._prior_variance.copy()
            variance[3:6] = (_UNKNOWN_M if may_drift else _STILL_M) ** 2
            variance[: len(self._shared_sources)] *= [
                1.0 if source is None else self._typical[source] for source in self._shared_sources
            ]
            normal, right_side, weights = np.diag(1 / variance), np.zeros(len(variance)), []
            for block, factors in zip(self._blocks, self._typical * self._relative, strict=True):
                weight = _inverse(np.tensordot(factors, block.covariances_m2, 1))
                weighted = weight @ block.design
                normal[np.ix_(block.unknowns, block.unknowns)] += block.design.T @ weighted
                right_side[block.unknowns] += block.measured_m @ weighted
                weights.append((weight, weighted))
            covariance = _inverse(normal)
            solution = Solution(covariance @ right_side, covariance)
            if not rounds:
                return solution
            self._measure_factors(solution.given(integers) if integers else solution, weights)
            rounds -= 1

    def _measure_factors(self, solution: Solution, weights: list[tuple[Floats, Floats]]) -> None:
        """Foerstner's step: each source's share of the squared residuals, over its share of the redundancy.

        A satellite whose residuals are larger than the others' gets factors of its own, which makes the fit robust.
        """
        squares, freedom = np.empty((2, *self._relative.shape))
        for index, (block, (weight, weighted)) in enumerate(zip(self._blocks, weights, strict=True)):
            pull = weight @ (block.measured_m - block.design @ solution.estimate[block.unknowns])
            expected = weight - weighted @ solution.covariance[np.ix_(block.unknowns, block.unknowns)] @ weighted.T
            squares[index] = block.covariances_m2 @ pull @ pull
            freedom[index] = np.tensordot(block.covariances_m2, expected, 2)
        factors = self._typical * self._relative
        squares, freedom = factors**2 * squares, np.maximum(factors * freedom, 0)
        for source in Source:
            usual = max(1.0, self._typical[SHOWN_BY[source]]) if source in SHOWN_BY else 1.0
            measured = _pooled((squares / self._relative)[:, source].sum(), freedom[:, source].sum(), usual)
            self._typical[source] = np.maximum(measured, _LEAST_FACTOR)
        self._relative = np.maximum(_pooled(squares / self._typical, freedom, 1.0), 1.0)


def _pooled(squares: Floats, freedom: Floats, usual: float) -> Floats:
    return (squares + _PRIOR_FREEDOM * usual) / (freedom + _PRIOR_FREEDOM)


def _number_ambiguities(labels: Ints, columns: Ints, found: BaselineDifferences) -> tuple[Ints, Ints]:
    """Each carrier measurement's ambiguity, and each ambiguity's signal.

    Each clock takes in the ambiguity of its longest arc, which gets -1. The others' are then whole numbers.
    """
    _, first, arcs, lengths = np.unique(labels, return_index=True, return_inverse=True, return_counts=True)
    order = np.lexsort((-lengths, ~found.signals.has_integer_ambiguity[columns[first]]))
    free = np.ones(len(first), bool)
    free[order[np.unique(found.signals.clocks[columns[first]][order], return_index=True)[1]]] = False
    return np.where(free, free.cumsum() - 1, -1)[arcs], columns[first][free]


def _inverse(matrix: Floats) -> Floats:
    return cho_solve(cho_factor(matrix), np.eye(len(matrix)))
