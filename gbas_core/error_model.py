"""The nominal error model of one receiver and antenna."""

from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Floats
from gbas_core.curves import Curve, Exponential
from gbas_core.signals import Band, ifree_noise_factor, iono_ratio

SMOOTHING_S = 100.0
_QUIETEST_PAIR_FACTOR = float(ifree_noise_factor(iono_ratio(Band.L5, np.array(0))))


@dataclass(frozen=True, slots=True, kw_only=True)
class ErrorModel:
    """The sigmas are floors: the engines raise them while a filter settles and where they measure more noise.

    The defaults are for an uncalibrated antenna on a roof; docs/integrity.md says where they come from.
    """

    name: str = "default"
    raw_m: Curve = Exponential(0.5, 1.2, 20.0)  # L1 code, unsmoothed
    smoothed_m: Curve = Exponential(0.25, 0.6, 20.0)  # L1 code after SMOOTHING_S: SFCS and DFree
    ifree_m: Curve | None = None  # None: `smoothed_m` times the noise factor of the pair in use
    # The noise factor of the noisiest pair on which `ifree_m` was measured. With None, the quietest pair is assumed.
    ifree_noise_factor: float | None = None
    carrier_m: Curve = Exponential(0.004, 0.010, 20.0)  # one band's carrier: noise and multipath
    common_m: float = 0.05  # shared by a station's antennas
    iono_rate_limit_m_s: Curve = Exponential(0.010, 0.020, 15.0)  # slant, on L1
    divergence_limit_m_s: Curve = Exponential(0.0233, 0.06, 15.0)  # for the ground's two 30 s stages
    # How the raw error is correlated in time. The emulator draws from these; the engines do not need them.
    correlation_time_s: float = 30.0
    ar_coefficients: tuple[float, ...] = ()  # x(n) = a1 x(n-1) + a2 x(n-2) + ... + noise
    ar_interval_s: float = 1.0
    # The lowest usable elevation in equal sectors, clockwise from north.
    horizon_deg: tuple[float, ...] = (0.0,)

    def ifree_sigma_m(self, elevation_rad: Floats, factor: Floats) -> Floats:
        """IFree's sigma for a pair with this noise factor. `ifree_m` is scaled up for a noisier pair than its own."""
        if self.ifree_m is None:
            return factor * self.smoothed_m(elevation_rad)
        growth = np.maximum(factor / (self.ifree_noise_factor or _QUIETEST_PAIR_FACTOR), 1)
        # The measured pair may have had a quieter second code, which cannot be assumed of another pair.
        unmeasured = factor > (self.ifree_noise_factor or np.inf)
        return np.maximum(growth * self.ifree_m(elevation_rad), unmeasured * factor * self.smoothed_m(elevation_rad))

    def horizon_rad(self, azimuth_rad: Floats) -> Floats:
        sectors = len(self.horizon_deg)
        sector = (np.nan_to_num(azimuth_rad) * (sectors / (2 * np.pi))).astype(np.intp) % sectors
        return np.radians(self.horizon_deg)[sector]


DEFAULT_ERROR_MODEL = ErrorModel()
