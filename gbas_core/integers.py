"""Integer ambiguity resolution with a bounded probability of a wrong fix.

The float ambiguities are decorrelated as in the LAMBDA method and then bootstrapped: each combination is rounded in
turn, conditioned on those before it. A combination is accepted only if it lies within an aperture around its integer,
and the first that does not ends the fix, which may therefore be partial. A wrong integer is accepted only if the error
reaches into the next integer's aperture, so the apertures set the probability of a wrong fix exactly.

Everything is in cycles. The leading axis counts independent problems, one for each filter of a bank.
"""

from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Bools, Floats, diagonal, transposed
from gbas_core.protection import q_inverse

_LOVASZ = 0.99
_SWEEPS_BETWEEN_REDUCTIONS = 12


def decorrelate(covariance: Floats, transformation: Floats, most_sweeps: int) -> tuple[Floats, Floats]:
    """A unimodular Z, and the lower Cholesky factor of Z Q Z', whose diagonal holds the conditional sigmas.

    This is the Lenstra-Lenstra-Lovasz reduction, which exchanges all even pairs of rows and then all odd pairs at once.
    It goes on from `transformation`. Every Z on the way is valid, so the work may stop at `most_sweeps` and resume.
    """
    size = covariance.shape[-1]
    rows = np.concatenate((_triangular(transformation @ np.linalg.cholesky(covariance)), transformation), -1)
    active = np.arange(len(rows))
    for _ in range(0, most_sweeps, _SWEEPS_BETWEEN_REDUCTIONS):
        part = rows[active]
        sweeps = 0
        while (changed := _exchange(part, 0) | _exchange(part, 1)).any() and sweeps < _SWEEPS_BETWEEN_REDUCTIONS:
            sweeps += 1
        if sweeps:
            _reduce_size(part, size)
        rows[active] = part
        if not len(active := active[changed]):
            break
    return rows[..., size:], np.tril(rows[..., :size])


def _triangular(factor: Floats) -> Floats:
    """The lower triangular matrix with the same product F F'."""
    return transposed(np.asarray(np.linalg.qr(transposed(factor), "r")))


def _exchange(rows: Floats, first: int) -> Bools:
    """Exchange each pair of neighbouring rows where that lowers the first one's conditional variance."""
    size = rows.shape[1]
    upper = np.arange(first, size - 1, 2)
    pivot, below, last = rows[:, upper, upper], rows[:, upper + 1, upper], rows[:, upper + 1, upper + 1]
    multiple = np.round(below / pivot)
    below = below - multiple * pivot
    exchanged = below**2 + last**2 < _LOVASZ * pivot**2
    problem, pair = np.nonzero(exchanged)
    if len(problem):
        row, below, last = upper[pair], below[exchanged], last[exchanged]
        above = rows[problem, row]
        rows[problem, row] = rows[problem, row + 1] - multiple[exchanged][:, None] * above
        rows[problem, row + 1] = above
        # A Givens rotation of the two columns makes the factor triangular again.
        cosine, sine = (np.array((below, last)) / np.hypot(below, last))[..., None]
        left, right = rows[problem, :, row], rows[problem, :, row + 1]
        rows[problem, :, row], rows[problem, :, row + 1] = cosine * left + sine * right, cosine * right - sine * left
    return np.asarray(exchanged.any(1))


def _reduce_size(rows: Floats, size: int) -> None:
    """Integer Gauss transformations. They change no conditional variance, but keep the integers in Z small."""
    for column in range(size - 2, -1, -1):
        multiple = np.round(rows[:, column + 1 :, column] / rows[:, column, column, None])
        problem, row = np.nonzero(multiple)
        rows[problem, column + 1 + row] -= multiple[problem, row, None] * rows[problem, column]


@dataclass(frozen=True, slots=True)
class Bootstrap:
    """Each (problems, N), in the order of fixing."""

    integers: Floats
    residual: Floats  # the conditional estimate less its integer
    sigma: Floats  # of the conditional estimate


def bootstrap(estimate: Floats, factor: Floats) -> Bootstrap:
    """`estimate` is that of the decorrelated ambiguities, and `factor` is from `decorrelate`."""
    pivots = diagonal(factor)
    unit, conditional = factor / pivots[..., None, :], estimate.copy()
    for index in range(estimate.shape[-1] - 1):
        residual = conditional[..., index, None] - np.round(conditional[..., index, None])
        conditional[..., index + 1 :] -= unit[..., index + 1 :, index] * residual
    integers = np.round(conditional)
    return Bootstrap(integers, conditional - integers, np.abs(pivots))


def accepted(residual: Floats, sigma: Floats, wrong_fix: Floats) -> Bools:
    """The leading combinations that may be fixed, with at most each problem's probability that any of them is wrong.

    The first wrong integer takes a conditional error of at least 1 - aperture, to either side, where the aperture is
    the largest residual that is accepted. Each combination gets an equal part of the probability.
    """
    sigmas = np.array([q_inverse(probability / (2 * sigma.shape[-1])) for probability in wrong_fix.tolist()])
    return np.logical_and.accumulate(np.abs(residual) <= 1 - sigmas[:, None] * sigma, -1)
