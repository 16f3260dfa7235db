"""The delays of a quiet atmosphere."""

import numpy as np

from gbas_core.arrays import Floats
from gbas_core.atmosphere import obliquity, tropo_mapping
from gbas_core.gps_time import DAY_S
from gbas_core.threat import along_heading
from gbas_emulator.scenario import Ionosphere

_WET_DELAY_M = 0.05
_WET_SCALE_HEIGHT_M = 2000.0
_RIPPLE_LENGTH_M = 2.0e6
_RIPPLE_SPEED_M_S = 100.0
_PEAK_S = 14 * 3600.0


def zenith_troposphere_m(height_m: Floats) -> Floats:
    """Saastamoinen's dry delay in the standard atmosphere, and the water vapour of a dry day."""
    pressure_hpa = 1013.25 * np.maximum(1 - 2.2557e-5 * height_m, 0) ** 5.2568
    return 0.0022768 * pressure_hpa + _WET_DELAY_M * np.exp(-height_m / _WET_SCALE_HEIGHT_M)


def refractivity(height_m: float) -> float:
    """What a station at this height should broadcast."""
    below_m, above_m = zenith_troposphere_m(np.array([height_m, height_m + 100.0]))
    return float(round((below_m - above_m) * 1e4))


def troposphere_m(elevation_rad: Floats, height_m: Floats) -> Floats:
    return zenith_troposphere_m(height_m)[:, None] * tropo_mapping(elevation_rad)


def ionosphere_m(
    quiet: Ionosphere, elevation_rad: Floats, pierce_en_m: Floats, local_time_s: Floats, ripple_rad: tuple[float, float]
) -> Floats:
    """A thin shell: a daily swell, and a long travelling ripple of some heading and phase that gives the gradient."""
    heading_rad, phase_rad = ripple_rad
    swell_m = quiet.delay_m * (1 + 0.5 * np.cos(2 * np.pi / DAY_S * (local_time_s - _PEAK_S)))
    wave_number = 2 * np.pi / _RIPPLE_LENGTH_M
    travelled_m = _RIPPLE_SPEED_M_S * local_time_s % _RIPPLE_LENGTH_M
    crest = np.sin(wave_number * (along_heading(pierce_en_m, heading_rad) - travelled_m[:, None]) + phase_rad)
    return obliquity(elevation_rad) * (swell_m[:, None] + quiet.gradient_mm_km * 1e-6 / wave_number * (1 + crest))
