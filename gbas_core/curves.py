"""Quantities that depend on elevation, and the published accuracy curves."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Floats

Curve = Callable[[Floats], Floats]  # takes elevation in radians


@dataclass(frozen=True, slots=True)
class Exponential:
    floor: float
    rise: float = 0.0
    scale_deg: float = 1.0

    def __call__(self, elevation_rad: Floats) -> Floats:
        return self.floor + self.rise * np.exp(np.maximum(elevation_rad, 0) * (-180 / np.pi / self.scale_deg))


@dataclass(frozen=True, slots=True)
class PiecewiseLinear:
    """Linear interpolation between points, constant beyond the ends."""

    elevation_deg: tuple[float, ...]
    values: tuple[float, ...]

    def __call__(self, elevation_rad: Floats) -> Floats:
        return np.interp(np.degrees(elevation_rad), self.elevation_deg, self.values)


@dataclass(frozen=True, slots=True)
class RootSumSquare:
    parts: tuple[Curve, ...]
    factor: float = 1.0

    def __call__(self, elevation_rad: Floats) -> Floats:
        return self.factor * np.sqrt(sum(part(elevation_rad) ** 2 for part in self.parts))


@dataclass(frozen=True, slots=True)
class Split:
    low: Curve
    high: Curve
    above_deg: float

    def __call__(self, elevation_rad: Floats) -> Floats:
        return np.where(np.degrees(elevation_rad) > self.above_deg, self.high(elevation_rad), self.low(elevation_rad))


@dataclass(frozen=True, slots=True)
class GroundDesignator:
    """A ground accuracy designator (ICAO Annex 10, table B-74), in metres."""

    receiver_m: Curve
    common_m: float  # shared by all antennas, so averaging does not shrink it

    def sigma_m(self, elevation_rad: Floats, receivers: int) -> Floats:
        return np.sqrt(self.receiver_m(elevation_rad) ** 2 / receivers + self.common_m**2)


GAD_A = GroundDesignator(Exponential(0.50, 1.65, 14.3), 0.08)
GAD_B = GroundDesignator(Exponential(0.16, 1.07, 15.5), 0.08)
GAD_C = GroundDesignator(Split(Exponential(0.24), Exponential(0.15, 0.84, 15.5), 35.0), 0.04)

AAD_A_NOISE_M = Exponential(0.15, 0.43, 6.9)
AAD_B_NOISE_M = Exponential(0.11, 0.13, 4.0)
AIRFRAME_MULTIPATH_M = Exponential(0.13, 0.53, 10.0)
AAD_A_M = RootSumSquare((AAD_A_NOISE_M, AIRFRAME_MULTIPATH_M))
AAD_B_M = RootSumSquare((AAD_B_NOISE_M, AIRFRAME_MULTIPATH_M))
