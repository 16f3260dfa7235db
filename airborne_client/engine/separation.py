"""A fault hypothesis's separation and sigma, as the vertical and the lateral protection level count them."""

import numpy as np

from gbas_core.arrays import Floats, side_by_side, transposed


def separations(axes: Floats, apart_m: Floats, covariance_m2: Floats) -> tuple[Floats, Floats]:
    """Both (..., 2), from a (..., 3) separation and a covariance in east, north and up.

    `axes` are `Situation.level_axes`. With three, lateral is the horizontal length and the widest direction's sigma.
    """
    along_m = np.abs(axes @ apart_m[..., None])[..., 0]
    # On a glide path a large error along the track can hide one of height, which the VPL must cover too.
    vertical_m, lateral_m = np.maximum(along_m[..., 0], np.abs(apart_m[..., 2])), along_m[..., 1]
    variance_m2 = axes @ covariance_m2 @ transposed(axes)
    lateral_m2 = variance_m2[..., 1, 1]
    if axes.shape[-2] == 3:
        half_difference_m2 = 0.5 * (variance_m2[..., 2, 2] - lateral_m2)
        lateral_m2 = lateral_m2 + half_difference_m2 + np.hypot(half_difference_m2, variance_m2[..., 1, 2])
        lateral_m = np.hypot(lateral_m, along_m[..., 2])
    sigma_m = np.sqrt(np.maximum(side_by_side(variance_m2[..., 0, 0], lateral_m2), 0))
    return side_by_side(vertical_m, lateral_m), sigma_m
