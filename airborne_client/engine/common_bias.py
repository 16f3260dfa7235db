"""Several ranges that are wrong alike, as reflections from one surface or an error of the troposphere make them.

The fit absorbs most of such a fault, and may exclude a good range for it. So each likely set of satellites is tried as
a hypothesis, with their common bias as one more unknown. Those that the residuals favour are bounded by solution
separation.
"""

from functools import cache
from itertools import combinations

import numpy as np

from airborne_client.engine.solver import Fit
from gbas_core.arrays import Floats, Ints
from gbas_core.risk_budget import k_factor

# A hypothesis counts when its bias is significant: noise that fills the sigmas makes any so at most this often.
_FALSE_RAISE = 0.05
# With this many, any four are tried too. With fewer, four are the complement of a smaller set; more outvote them.
_FEW_SATELLITES = range(8, 14)
_FEWEST_HYPOTHESES = 20  # with five satellites
# It must also explain the residuals nearly as well as the best explanation: within this chi-square, as in exclusion.
_RIVAL_CHI_SQUARE = 12.5


def common_bias_hypotheses(
    first: Fit, final: Fit, azimuth_rad: Floats, elevation_rad: Floats, clock_groups: Ints, epoch: int
) -> tuple[Floats, Floats]:
    """The (H, 3) separations from the final solution and the (H, 3, 3) covariances of the hypotheses that count.

    `first` has every usable range, and `final` is what exclusion left of it.
    """
    (used,) = first.weight[epoch].nonzero()
    used = used[np.argsort(elevation_rad[epoch, used])]
    weight, gain, covariance_m2 = first.weight[epoch, used], first.gain[epoch][:, used], first.covariance_m2[epoch]
    same_clock = clock_groups[used, None] == clock_groups[used]
    clocks = same_clock * np.outer(weight, weight) / (same_clock @ weight)
    residual_weight = np.diag(weight) - clocks - gain.T @ np.linalg.solve(covariance_m2, gain)

    by_azimuth = azimuth_rad[epoch, used].argsort().argsort()
    members = np.concatenate((_by_elevation(len(used)), _sectors(len(used))[:, by_azimuth]))
    weighted_residual = weight * first.post_fit_m[epoch, used]

    def fitted(patterns: Floats) -> tuple[Floats, Floats, Floats]:
        """For (H, unknowns, S) patterns of bias: the chi-square that is left, the separation and the covariance."""
        information = np.tensordot(patterns, residual_weight, 1) @ patterns.swapaxes(1, 2) + 1e-9 * np.eye(
            patterns.shape[1]
        )
        bias_m2 = 1 / information if patterns.shape[1] == 1 else np.linalg.inv(information)
        evidence = patterns @ weighted_residual
        bias_m = np.einsum("hij,hj->hi", bias_m2, evidence)
        pull = np.tensordot(patterns, gain.T, 1)  # how far each metre of a bias moves the position
        left = first.chi_square[epoch] - np.einsum("hi,hi->h", bias_m, evidence)
        growth = np.maximum(left / max(first.redundancy[epoch] - patterns.shape[1], 1), 1)
        separation_m = first.shift_m[epoch] - np.einsum("hia,hi->ha", pull, bias_m) - final.shift_m[epoch]
        return left, separation_m, (covariance_m2 + pull.swapaxes(1, 2) @ bias_m2 @ pull) * growth[:, None, None]

    left, separation_m, widened_m2 = fitted(members[:, None])
    significant = first.chi_square[epoch] - left > k_factor(_FALSE_RAISE / len(members)) ** 2
    # A common bias is one more unknown. Exclusion has one for each range that it left out, and must pay for the rest.
    excluded = first.redundancy[epoch] - final.redundancy[epoch]
    best = min(left.min(), final.chi_square[epoch] + max(excluded - 1, 0) * _RIVAL_CHI_SQUARE)
    counts = significant & (left < best + _RIVAL_CHI_SQUARE)
    if excluded < 2:
        return separation_m[counts], widened_m2[counts]
    # Exclusion may have taken the wrong ranges, if as many others, each with its own bias, explain the residuals too.
    left, other_m, other_m2 = fitted(_few(len(used), min(excluded, 3)))
    rivals = left < final.chi_square[epoch] + _RIVAL_CHI_SQUARE
    return np.concatenate((separation_m[counts], other_m[rivals])), np.concatenate(
        (widened_m2[counts], other_m2[rivals])
    )


def epochs_in_doubt(first: Fit) -> list[int]:
    """No hypothesis can explain more than the whole chi-square, so the other epochs need no search."""
    least = k_factor(_FALSE_RAISE / _FEWEST_HYPOTHESES) ** 2
    return np.flatnonzero((first.chi_square > least) & (first.redundancy > 0)).tolist()


@cache
def _by_elevation(count: int) -> Floats:
    """(H, count), for satellites from the lowest up: any few, and all that lie below each elevation."""
    most = 4 if count in _FEW_SATELLITES else 3
    few = [_few(count, size).sum(1) for size in range(2, most + 1)]
    return np.concatenate((*few, np.tri(count)[most:-1]))


def _few(count: int, size: int) -> Floats:
    """(H, size, count): every choice of this many satellites."""
    return np.eye(count)[list(combinations(range(count), size))]


@cache
def _sectors(count: int) -> Floats:
    """(H, count), for satellites in order of azimuth: each run of four or more. A larger one equals its complement."""
    places = (np.arange(count) - np.arange(count)[:, None]) % count
    return (places < np.arange(4, count // 2 + 1)[:, None, None]).reshape(-1, count).astype(float)
