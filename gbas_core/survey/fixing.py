"""Which of a static baseline's ambiguities can safely be fixed."""

import numpy as np

from gbas_core.integers import accepted, bootstrap, decorrelate
from gbas_core.survey.adjustment import Adjustment, Integers, Solution

_WRONG_FIX = 1e-4  # for each attempt
_MOST_AMBIGUITIES = 120  # those of the longest arcs. More would take long and add nothing.
_FEWEST_COMBINATIONS = 6  # fewer can lie near whole numbers by luck
_TESTED_CYCLES = 0.2  # a combination with a larger sigma is near some whole number whatever its error
_MOST_SPREAD = 2.0
_MOST_LEFT_OUT = 3
_MOST_SWEEPS = 1200


def fix(adjustment: Adjustment, solution: Solution) -> Integers | None:
    """Bootstrap as many combinations as are safe.

    Residuals that spread more than expected raise every sigma. If they spread much more, a carrier is off by a fraction
    of a cycle, and the most suspect satellite is left float.
    """
    count = len(adjustment.lengths)
    longest = np.argsort(-adjustment.lengths, kind="stable")
    chosen = longest[adjustment.is_integer[longest]][:_MOST_AMBIGUITIES]
    for _ in range(_MOST_LEFT_OUT + 1):
        if len(chosen) < _FEWEST_COMBINATIONS:
            break
        unknowns = chosen - count
        estimate, covariance = solution.estimate[unknowns], solution.covariance[np.ix_(unknowns, unknowns)]
        covariance = covariance * adjustment.obstruction_factor**2
        (transformation,), factor = decorrelate(covariance[None], np.eye(len(chosen))[None], _MOST_SWEEPS)
        rounded = bootstrap((transformation @ estimate)[None], factor)
        if (tested := int(np.logical_and.accumulate(rounded.sigma[0] < _TESTED_CYCLES).sum())) < _FEWEST_COMBINATIONS:
            break
        spread = np.sqrt(np.mean((rounded.residual / rounded.sigma)[0, :tested] ** 2))
        safe = int(accepted(rounded.residual, max(spread, 1.0) * rounded.sigma, np.array([_WRONG_FIX])).sum())
        if spread < _MOST_SPREAD:
            combinations = np.zeros((safe, count))
            combinations[:, chosen] = transformation[:safe]
            return Integers(combinations, rounded.integers[0, :safe]) if safe >= _FEWEST_COMBINATIONS else None
        # Baarda's test of a bias in each ambiguity.
        leading = transformation[:tested]
        weighted = np.linalg.solve(leading @ covariance @ leading.T, leading)
        excess = leading @ estimate - rounded.integers[0, :tested]
        suspicion = (excess @ weighted) ** 2 / np.maximum((leading * weighted).sum(0), 1e-12)
        satellites = adjustment.satellites[chosen]
        chosen = chosen[satellites != satellites[suspicion.argmax()]]
    return None
