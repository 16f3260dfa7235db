"""The error of the station's surveyed position, which shifts every solution and which no residual shows."""

from dataclasses import replace

import numpy as np

from airborne_client.engine.mode_solution import ModeSolution
from gbas_core.approach import Approach

_SIGMAS_IN_95_PERCENT = 1.96


def with_survey_share(solution: ModeSolution, share_m: float, approach: Approach | None) -> ModeSolution:
    """The solution with a 95% bound on that error added to both protection levels.

    The error is one fixed bias, not noise that is drawn anew at each epoch. So its bound is added in full, rather than
    in squares, and the levels keep their risk for as long as the bound is true.
    """
    if not share_m:
        return solution
    course_m = approach.course_error_m(solution.position_ecef_m) if approach else 0.0
    return replace(
        solution,
        vpl_m=solution.vpl_m + share_m,
        lpl_m=solution.lpl_m + share_m + course_m,
        vpl_by_estimator_m=solution.vpl_by_estimator_m + share_m,
        sigma_enu_m=np.hypot(solution.sigma_enu_m, share_m / _SIGMAS_IN_95_PERCENT),
    )
