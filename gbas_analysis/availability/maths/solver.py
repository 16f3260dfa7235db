"""The vertical part of `geometry.project`, for many subsets of the same skies at once.

A subset's normal matrix is a sum of its sources' terms, so one matrix product forms those of all subsets.
"""

import numpy as np

from gbas_analysis.availability.maths.skies import Skies
from gbas_core.arrays import Floats
from gbas_core.geometry import invert_symmetric3, memberships, spare_satellites

_ROW, _COLUMN = np.triu_indices(3)


class Vertical:
    """For (E, S) variances and (K, S) subsets. Results are NaN where there is no solution."""

    def __init__(self, skies: Skies, variance_m2: Floats, used: Floats) -> None:
        groups = skies.clock_groups
        self._used, self._weight = used, 1 / variance_m2
        self._direction = skies.direction_enu.transpose(2, 0, 1)  # (3, E, S)
        self._members = [member for member in memberships(groups).T if member.any()]
        weighted = self._direction * self._weight

        normal = _sums(weighted[_ROW] * self._direction[_COLUMN], used)
        self._means = []
        for member in self._members:  # taking out a constellation's mean direction eliminates its clock
            moment = _sums(weighted * member, used)
            mean = moment / np.maximum((self._weight * member) @ used.T, 1e-300)
            for entry, row, column in zip(normal, _ROW, _COLUMN, strict=True):
                entry -= moment[row] * mean[column]
            self._means.append(mean)
        normal[0][:, spare_satellites(used, groups) < 0] = np.nan  # type: ignore[arg-type]
        _, _, east_m2, _, north_m2, up_m2 = invert_symmetric3(tuple(normal))
        self._covariance_m2 = (east_m2, north_m2, up_m2)  # of each coordinate with the height

    @property
    def sigma_m(self) -> Floats:
        """(E, K)"""
        return np.sqrt(self._covariance_m2[2])

    @property
    def gain(self) -> Floats:
        """(E, K, S): the vertical row of the projection."""
        east_m2, north_m2, up_m2 = self._covariance_m2
        centres = [east_m2 * mean[0] + north_m2 * mean[1] + up_m2 * mean[2] for mean in self._means]
        by_subset = np.stack([*self._covariance_m2, *centres], 1).swapaxes(1, 2)
        by_source = np.stack([*(-self._direction * self._weight), *(self._weight * one for one in self._members)], 1)
        gain = by_subset @ by_source
        gain *= self._used
        return gain


def _sums(terms: Floats, used: Floats) -> Floats:
    """(N, E, S) to (N, E, K)."""
    return (terms.reshape(-1, terms.shape[-1]) @ used.T).reshape(*terms.shape[:2], -1)
