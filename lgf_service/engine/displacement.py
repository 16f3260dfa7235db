"""The weighted least-squares estimate of an antenna's displacement from range residuals."""

from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints, anywhere, blanked, filled
from gbas_core.geometry import fit, project, redundancy_numbers

_OUTLIER_SIGMAS = 3.0


@dataclass(frozen=True, slots=True)
class Displacement:
    """The numbers are NaN without a redundant satellite."""

    shift_m: Floats  # (..., 3)
    normal: Floats  # (..., 3, 3) the inverse of its covariance
    sigmas: Floats  # the shift's Mahalanobis length
    residual_rms: Floats  # of the post-fit residuals, in sigmas
    redundancy: Ints

    @property
    def scaled_sigmas(self) -> Floats:
        """The length in units of the a posteriori sigma, where two satellites are redundant.

        One faulty range also shifts a fix, but unlike a wrong position it leaves residuals of a like size.
        """
        return np.where(self.redundancy > 1, self.sigmas / np.maximum(self.residual_rms, 1), np.nan)

    @property
    def worst_sigma_m(self) -> Floats:
        """The a posteriori sigma along the least certain direction."""
        least = np.maximum(np.linalg.eigvalsh(self.normal)[..., 0], 1e-300)
        return np.asarray(np.maximum(self.residual_rms, 1) / np.sqrt(least))

    def take(self, rows: Bools) -> "Displacement":
        return Displacement(*(getattr(self, name)[rows] for name in self.__slots__))


def displacement(
    direction_enu: Floats,
    residual_m: Floats,
    variance_m2: Floats,
    groups: Ints,
    max_outliers: int = 0,
    min_redundancy: int = 1,
) -> Displacement:
    """Up to `max_outliers` ranges are left out, the largest standardised residual first, down to `min_redundancy`."""
    weight = np.where(np.isfinite(residual_m + variance_m2), 1 / variance_m2, 0.0)
    for dropped in range(max_outliers + 1):
        projection = project(filled(direction_enu), weight, groups)
        shift_m, post_fit_m = fit(projection, residual_m, weight, groups)
        if dropped == max_outliers:
            break
        squares = filled(weight * post_fit_m**2 / np.maximum(redundancy_numbers(projection, weight, groups), 1e-3))
        outlier = (np.arange(len(groups)) == squares.argmax(-1)[..., None]) & (squares > _OUTLIER_SIGMAS**2)
        outlier &= projection.redundancy[..., None] > min_redundancy
        if not anywhere(outlier):
            break
        weight = np.where(outlier, 0.0, weight)
    normal = (projection.design * weight[..., None, :]) @ projection.design.swapaxes(-1, -2)
    spare = np.where(projection.redundancy > 0, projection.redundancy, np.nan)
    sigmas = np.sqrt(np.abs(np.einsum("...i,...ij,...j->...", shift_m, normal, shift_m)))
    residual_rms = np.sqrt((weight * post_fit_m**2).sum(-1) / spare)
    return Displacement(
        blanked(shift_m, spare[..., None]), normal, blanked(sigmas, spare), residual_rms, projection.redundancy
    )
