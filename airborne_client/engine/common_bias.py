"""Several ranges that are wrong alike, as reflections from one surface or an error of the troposphere make them.

The fit absorbs most of such a fault, and may exclude a good range for it. So each likely set of satellites is tried as
a hypothesis, with their common bias as one more unknown. Those that the residuals favour are bounded by solution
separation.
"""

from collections.abc import Iterator
from dataclasses import dataclass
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
# It must also explain the residuals nearly as well as the best explanation: within this chi-square, as in exclusion.
_RIVAL_CHI_SQUARE = 12.5
_LEAST_INFORMATION = 1e-9  # per square metre, for a bias that the fit absorbs whole
_EPOCHS_AT_ONCE = 16  # so that the sums over every set stay in the processor's cache


@dataclass(frozen=True, slots=True)
class Hypotheses:
    """H hypotheses that count, each at one epoch."""

    epoch: Ints  # (H,)
    separation_m: Floats  # (H, 3) from the final solution
    covariance_m2: Floats  # (H, 3, 3)


def common_bias_hypotheses(
    first: Fit, final: Fit, azimuth_rad: Floats, elevation_rad: Floats, clock_groups: Ints
) -> Iterator[Hypotheses]:
    """`first` has every usable range, and `final` is what exclusion left of it."""
    counts = np.count_nonzero(first.weight, 1)
    for count in set(counts[first.redundancy > 0].tolist()):
        # No hypothesis can explain more than the whole chi-square, so the other epochs need no search.
        in_doubt = (counts == count) & (first.redundancy > 0) & (first.chi_square > _significant_chi_square(count))
        (epochs,) = in_doubt.nonzero()
        for start in range(0, len(epochs), _EPOCHS_AT_ONCE):
            rows = epochs[start : start + _EPOCHS_AT_ONCE]
            used = np.where(first.weight[rows] > 0, elevation_rad[rows], np.inf).argsort(1)[:, :count]
            terms = _terms(first, rows, used, clock_groups)
            by_azimuth = azimuth_rad[rows[:, None], used].argsort(1)
            yield from _biased_alike(first, final, rows, terms, by_azimuth)
            for index in np.flatnonzero(first.redundancy[rows] - final.redundancy[rows] > 1):
                yield _other_exclusions(first, final, rows[index], terms[:, index])


def favoured_sets(evidence: Floats, information: Floats, line_of_sight: Floats) -> tuple[Floats, Floats, Floats]:
    """The (H, satellites) sets that count, each with its bias and that bias's sigma, from any estimator's residuals."""
    east, north, up = line_of_sight.T
    count, by_azimuth = len(up), np.arctan2(east, north).argsort().argsort()
    sets = np.concatenate((_by_elevation(count)[:, up.argsort().argsort()], _sectors(count)[:, by_azimuth]))
    of_set = np.maximum(((sets @ information) * sets).sum(1), _LEAST_INFORMATION)
    bias_m = sets @ evidence / of_set
    explained = bias_m**2 * of_set
    # One satellite's own bias may be the better explanation, and its sub-filter covers that.
    best = max(explained.max(), (evidence**2 / np.maximum(np.diag(information), _LEAST_INFORMATION)).max())
    counts = explained > max(best - _RIVAL_CHI_SQUARE, _significant_chi_square(count))
    return sets[counts], bias_m[counts], of_set[counts] ** -0.5


# The rows of `_terms`. The sum of a row over a set of satellites belongs to a bias of one metre on all of them.
_WEIGHT, _EVIDENCE, _PULL, _ABSORBED = 0, 1, slice(2, 5), slice(5, None)


def _terms(first: Fit, rows: Ints, used: Ints, clock_groups: Ints) -> Floats:
    """(terms, epochs, used): the weight, the weighted residual, the gain, and what the position and clocks absorb.

    The inverse covariance of the residuals is the weight, less the products of the absorbed terms.
    """
    weight = first.weight[rows[:, None], used]
    gain = np.take_along_axis(first.gain[rows], used[:, None], 2)
    variance_m2, axes = np.linalg.eigh(first.covariance_m2[rows])
    by_position = axes.swapaxes(1, 2) @ gain / np.sqrt(variance_m2)[..., None]
    by_clock = weight * (clock_groups[used] == np.unique(clock_groups)[:, None, None])
    by_clock /= np.sqrt(np.maximum(by_clock.sum(2, keepdims=True), 1e-300))
    evidence = weight * first.post_fit_m[rows[:, None], used]
    return np.concatenate(((weight, evidence), gain.swapaxes(0, 1), by_position.swapaxes(0, 1), by_clock))


def _biased_alike(first: Fit, final: Fit, rows: Ints, terms: Floats, by_azimuth: Ints) -> Iterator[Hypotheses]:
    count = terms.shape[2]
    in_sectors = np.take_along_axis(terms, by_azimuth[None], 2).reshape(-1, count) @ _sectors(count).T
    sums = np.concatenate((terms.reshape(-1, count) @ _by_elevation(count).T, in_sectors), 1)
    sums = sums.reshape(len(terms), len(rows), -1)
    information = sums[_WEIGHT] - np.einsum("keh,keh->eh", sums[_ABSORBED], sums[_ABSORBED]) + _LEAST_INFORMATION
    explained = sums[_EVIDENCE] ** 2 / information
    # A common bias is one more unknown. Exclusion has one for each range that it left out, and must pay for the rest.
    excluded = first.redundancy[rows] - final.redundancy[rows]
    by_exclusion = first.chi_square[rows] - final.chi_square[rows] - np.maximum(excluded - 1, 0) * _RIVAL_CHI_SQUARE
    least = np.maximum(np.maximum(explained.max(1), by_exclusion) - _RIVAL_CHI_SQUARE, _significant_chi_square(count))
    row, member = (explained > least[:, None]).nonzero()
    if len(row):
        bias_m2 = 1 / information[row, member, None, None]
        yield _fitted(first, final, rows[row], sums[:, row, member, None], bias_m2)[0]


def _other_exclusions(first: Fit, final: Fit, epoch: int, terms: Floats) -> Hypotheses:
    """Exclusion may have taken the wrong ranges, if as many others, each with its own bias, explain the residuals."""
    sets = _few(terms.shape[1], min(first.redundancy[epoch] - final.redundancy[epoch], 3))
    residual_weight = np.diag(terms[_WEIGHT] + _LEAST_INFORMATION) - terms[_ABSORBED].T @ terms[_ABSORBED]
    bias_m2 = np.linalg.inv(residual_weight[sets[:, :, None], sets[:, None]])
    every, chi_square = _fitted(first, final, np.full(len(sets), epoch), terms[:, sets], bias_m2)
    rivals = chi_square < final.chi_square[epoch] + _RIVAL_CHI_SQUARE
    return Hypotheses(every.epoch[rivals], every.separation_m[rivals], every.covariance_m2[rivals])


def _fitted(first: Fit, final: Fit, epoch: Ints, terms: Floats, bias_m2: Floats) -> tuple[Hypotheses, Floats]:
    """From (terms, H, biases) and the biases' covariance. It also returns the chi-square that each leaves."""
    bias_m = np.einsum("hij,hj->hi", bias_m2, terms[_EVIDENCE])
    pull = terms[_PULL].swapaxes(0, 1)  # how far each metre of a bias moves the position
    chi_square = first.chi_square[epoch] - np.einsum("hi,hi->h", bias_m, terms[_EVIDENCE])
    growth = np.maximum(chi_square / np.maximum(first.redundancy[epoch] - bias_m.shape[1], 1), 1)
    separation_m = first.shift_m[epoch] - np.einsum("hai,hi->ha", pull, bias_m) - final.shift_m[epoch]
    covariance_m2 = (first.covariance_m2[epoch] + pull @ bias_m2 @ pull.swapaxes(1, 2)) * growth[:, None, None]
    return Hypotheses(epoch, separation_m, covariance_m2), chi_square


@cache
def _significant_chi_square(count: int) -> float:
    return k_factor(_FALSE_RAISE / (len(_by_elevation(count)) + len(_sectors(count)))) ** 2


@cache
def _by_elevation(count: int) -> Floats:
    """(H, count), for satellites from the lowest up: any few, and all that lie below each elevation."""
    most = 4 if count in _FEW_SATELLITES else 3
    few = [np.eye(count)[_few(count, size)].sum(1) for size in range(2, most + 1)]
    return np.concatenate((*few, np.tri(count)[most:-1]))


@cache
def _few(count: int, size: int) -> Ints:
    """(H, size): every choice of this many satellites."""
    return np.array(list(combinations(range(count), size)))


@cache
def _sectors(count: int) -> Floats:
    """(H, count), for satellites in order of azimuth: each run of four or more. A larger one equals its complement."""
    places = (np.arange(count) - np.arange(count)[:, None]) % count
    return (places < np.arange(4, count // 2 + 1)[:, None, None]).reshape(-1, count).astype(float)
