"""How a service's integrity risk is shared out, and the protection level of multiple-hypothesis solution separation."""

import math
from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Floats
from gbas_core.protection import SATELLITE_FAULT_PRIOR, q_inverse
from gbas_core.signals import SLOTS, is_established

# A constellation that is not established gets the rates that one year of BDS-3 showed (NAVIGATION 70(1),
# doi 10.33012/navi.553), which are 8e-5 for a satellite and 1e-3 for the constellation.
SATELLITE_PRIORS = np.where(is_established(np.arange(SLOTS)), SATELLITE_FAULT_PRIOR, 8e-5)  # by slot
# A constellation's fault is taken to get past the corrections and the ground's monitors once in a thousand times.
# The level then fails with this probability, which makes 1e-10 in all.
CONSTELLATION_MISS = 1e-4

# The shares of one carrier solution's risk. They add up to 1.
FAULT_FREE_SHARE = 1 / 4
WORST_FAULT_SHARE = 1 / 4
OTHER_FAULTS_SHARE = 1 / 4
WRONG_FIX_SHARE = 1 / 8  # without a fault
WRONG_FIX_IN_A_FAULT_SHARE = 1 / 8


@dataclass(frozen=True, slots=True)
class RiskBudget:
    """The risk that the error along one axis exceeds its protection level.

    The aircraft chooses among several solutions after it has seen the measurements. The chosen one can mislead only if
    one of them does, so each gets an equal part of the service's risk.
    """

    service: float
    candidates: int = 1
    prior: float = SATELLITE_FAULT_PRIOR  # of each hypothesis, which may stand for several satellites
    higher_priors: tuple[float, ...] = ()  # of the first hypotheses, where they exceed that

    @property
    def solution(self) -> float:
        return self.service / self.candidates

    def _prior_ratios(self, hypotheses: int) -> Floats:
        ratios = np.ones(hypotheses)
        ratios[: len(self.higher_priors)] = np.maximum(self.higher_priors, self.prior) / self.prior
        return ratios

    def wrong_fix(self, sub_filters: int, receivers: int, constellations: int = 0) -> Floats:
        """The probability of a wrong integer that the all-in-view filter may have, and then each sub-filter.

        The last sub-filters are those without a whole constellation.
        """
        given_a_fault = WRONG_FIX_IN_A_FAULT_SHARE / (self.prior * max(sub_filters + receivers, 1))
        shares = np.append(WRONG_FIX_SHARE, given_a_fault / self._prior_ratios(sub_filters))
        return np.append(self.solution * shares, np.full(constellations, CONSTELLATION_MISS))

    def k_fault_free(self, planar: bool = False) -> float:
        return k_factor(FAULT_FREE_SHARE * self.solution, planar)

    def separation_level_m(self, separation_m: Floats, sigma_m: Floats, planar: bool = False) -> Floats:
        """The bound with any one fault, from the (faults, ...) separations and sigmas of the solutions free of each.

        Given a fault, the error is at most the separation plus the error of the solution that is free of that fault.
        The fault that asks for the largest level has a share of its own, and the others divide theirs equally.
        """
        given_a_fault = self.solution / self.prior
        k_worst: Floats | float = k_factor(WORST_FAULT_SHARE * given_a_fault, planar)
        k_others: Floats | float = k_factor(OTHER_FAULTS_SHARE * given_a_fault / len(sigma_m), planar)
        ratios = self._prior_ratios(len(sigma_m)).reshape(-1, *[1] * (sigma_m.ndim - 1))
        k_worst, k_others = raised_k(k_worst, ratios), raised_k(k_others, ratios)
        worst_m = (separation_m + k_worst * sigma_m).max(0)
        return np.maximum(worst_m, np.sort(separation_m + k_others * sigma_m, 0)[-2])


def raised_k(k: Floats | float, prior_ratio: Floats) -> Floats:
    """A missed-detection K at which a fault that is this many times likelier costs no more risk."""
    return np.sqrt(k * k + 2 * np.log(prior_ratio))


def k_factor(probability: float, planar: bool = False) -> float:
    """The number of sigmas that a Gaussian error exceeds, to either side, with this probability.

    For the length of a `planar` error, the sigma is that of the widest direction and the tail is Rayleigh's.
    """
    return math.sqrt(-2 * math.log(probability)) if planar else q_inverse(probability / 2)
