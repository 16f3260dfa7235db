"""Weighted least squares for position, in closed form, with one receiver clock for each group of satellites.

`groups` is (S,): each satellite's group, numbered from 0, as `signals.clock_groups_of` gives it.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints

Symmetric3 = tuple[Floats, Floats, Floats, Floats, Floats, Floats]  # xx, xy, xz, yy, yz, zz

_identity = cache(np.eye)


def invert_symmetric3(matrix: Symmetric3) -> Symmetric3:
    """The inverse, or NaN where the matrix is singular to working precision."""
    xx, xy, xz, yy, yz, zz = matrix
    minors = (yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy)
    determinant = xx * minors[0] + xy * minors[1] + xz * minors[2]
    trace = np.abs(xx + yy + zz)
    scale = 1 / np.where(determinant > 1e-13 * trace * trace * trace, determinant, np.nan)
    return (
        minors[0] * scale, minors[1] * scale, minors[2] * scale,
        (xx * zz - xz * xz) * scale, (xy * xz - xx * yz) * scale, (xx * yy - xy * xy) * scale,
    )  # fmt: skip


def inverse3(matrices: Floats) -> Floats:
    """`invert_symmetric3` for (..., 3, 3) matrices."""
    xx, xy, xz, _, yy, yz, _, _, zz = matrices.reshape(-1, 9).T.squeeze()  # one matrix gives scalars, which are quick
    xx, xy, xz, yy, yz, zz = invert_symmetric3((xx, xy, xz, yy, yz, zz))
    return np.array((xx, xy, xz, xy, yy, yz, xz, yz, zz)).reshape(9, -1).T.reshape(matrices.shape)


def memberships(groups: Ints) -> Floats:
    """(S, G): the clock columns of the design matrix. Those of groups without a satellite are zero."""
    return _identity(max([1, *groups.tolist()]) + 1).take(groups, 0)


def remove_clocks(values: Floats, weight: Floats, groups: Ints) -> Floats:
    """Subtract from (..., S) values their weighted mean over each group. Values must be finite even at zero weight."""
    member = memberships(groups)
    return values - ((weight * values) @ member / np.maximum(weight @ member, 1e-300)) @ member.T


def spare_satellites(used: Bools, groups: Ints) -> Ints:
    """The redundancy: satellites beyond the unknowns, which are three coordinates and a clock for each group in use."""
    return np.maximum(used @ memberships(groups) - 1, 0).sum(-1).astype(np.intp) - 3


@dataclass(frozen=True, slots=True)
class Projection:
    """The projection of range errors into position errors. Everything is NaN where there is no solution."""

    gain: Floats  # (..., 3, S): the position rows of the matrix S, in the frame of the directions
    covariance_m2: Floats  # (..., 3, 3), where the weights are inverse variances
    design: Floats  # (..., 3, S): the transposed design matrix, with the clocks eliminated
    redundancy: Ints  # (...,) satellites beyond the unknowns

    @property
    def solved(self) -> Bools:
        return np.isfinite(self.covariance_m2[..., 0, 0])


def project(direction: Floats, weight: Floats, groups: Ints) -> Projection:
    """Solve for (..., S, 3) finite unit vectors to the satellites and (..., S) weights; zero leaves one out.

    Centring each group's directions on their weighted mean eliminates its clock exactly, which
    leaves a 3 x 3 system however many clocks there are.
    """
    design = remove_clocks(-direction.swapaxes(-1, -2), weight[..., None, :], groups)
    weighted = design * weight[..., None, :]
    normal = weighted @ design.swapaxes(-1, -2)
    redundancy = spare_satellites(weight > 0, groups)
    covariance_m2 = inverse3(np.where(redundancy[..., None, None] >= 0, normal, np.nan))
    return Projection(covariance_m2 @ weighted, covariance_m2, design, redundancy)


def fit(projection: Projection, pre_fit_m: Floats, weight: Floats, groups: Ints) -> tuple[Floats, Floats]:
    """The (..., 3) least-squares position update for the pre-fit residuals, and the post-fit residuals."""
    used = weight > 0
    centred_m = remove_clocks(np.where(used, pre_fit_m, 0.0), weight, groups)
    shift_m = np.einsum("...is,...s->...i", projection.gain, centred_m)
    post_fit_m = centred_m - np.einsum("...is,...i->...s", projection.design, shift_m)
    return shift_m, np.where(used, post_fit_m, 0.0)


def redundancy_numbers(projection: Projection, weight: Floats, groups: Ints) -> Floats:
    """(..., S): the fraction of a satellite's own error that appears in its post-fit residual, from 0 to 1."""
    member = memberships(groups)
    leverage = np.einsum("...is,...is->...s", projection.design, projection.gain)
    return 1 - leverage - weight / np.maximum(weight @ member @ member.T, 1e-300)
