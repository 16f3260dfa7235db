"""A check of the fronts that campaigns and searches draw."""

import numpy as np

_ROUNDING = 1 + 1e-12  # keeps a front that was built from the limits inside them


def contains(model, slope_m_per_m, width_m, speed_m_s, elevation_rad):
    """Whether the threat model allows these fronts."""
    slope, width = np.abs(slope_m_per_m), np.asarray(width_m)
    return (
        (slope * _ROUNDING >= model.min_slope_m_per_m)
        & (slope <= model.max_slope_m_per_m(speed_m_s, elevation_rad) * _ROUNDING)
        & (width >= model.width_m[0])
        & (width <= model.width_m[1])
        & (np.abs(speed_m_s) <= model.max_speed_m_s)
        & (slope * width <= model.max_delay_m(speed_m_s, elevation_rad) * _ROUNDING)
    )
