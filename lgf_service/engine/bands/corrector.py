"""From the receivers' measurements on each band to the broadcast corrections. Arrays are (T, R, S)."""

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints, blanked, filled
from gbas_core.atmosphere import standard_tropo_m
from gbas_core.broadcast import BandCorrections
from gbas_core.channels.band_noise import BandNoiseMeter
from gbas_core.channels.noise import Noise
from gbas_core.channels.processor import Channels
from gbas_core.geodesy import to_geodetic
from gbas_core.memory import Memory
from gbas_core.signals import Band, wavelength_m
from gbas_core.statistics import median_by_system
from lgf_service.engine.bands.arcs import ArcTracker
from lgf_service.engine.settings import GroundSettings
from lgf_service.engine.sky import StationSky


class BandCorrector:
    def __init__(self, settings: GroundSettings) -> None:
        self._height_m = float(to_geodetic(settings.station.reference_ecef_m)[2])
        self._noise = BandNoiseMeter([antenna.error_model for antenna in settings.antennas])
        self._arcs = ArcTracker()
        self._channels = Memory()
        self._clocks = Memory()

    def process(
        self, channels: Channels, sky: StationSky, issue: Ints, noise: Noise, elevation_rad: Floats, usable: Bools
    ) -> dict[Band, BandCorrections]:
        memory, satellites, time_s = self._channels.begin(channels.satellites), channels.satellites, channels.time_s
        variances = self._noise.process(channels, noise, elevation_rad)
        tropo_m = standard_tropo_m(sky.elevation_rad, self._height_m)[:, None]
        bands = {}
        for band, arcs in self._arcs.process(channels, sky.expected_m, issue, tropo_m).items():
            length_m, own = wavelength_m(band, satellites), variances[band]
            began = np.isfinite(arcs.correction_m) & ~arcs.unbroken
            carrier_m = arcs.correction_m - self._clocks.recur(band, np.ones((len(time_s), 1, 1)), arcs.clock_step_m)
            carrier_m -= length_m * memory.latch((band, "cycles"), np.round(carrier_m / length_m), began)[1:]
            arc_s = memory.since((band, "arc"), began, time_s[:, None, None])
            code_m = np.where(usable, sky.expected_m - channels.tracks[band].code_m, np.nan)
            code_m = blanked(code_m, carrier_m + own.code_m2)
            code_m -= median_by_system(code_m, satellites)
            sigmas_m = np.sqrt([own.code_m2, own.obstructed_m2, own.carrier_m2])
            columns = [
                np.where(np.isfinite(code_m), one, np.nan)[:, 0]
                for one in (code_m, carrier_m, filled(arcs.rate_m_s), arc_s, *sigmas_m)
            ]
            b_m = blanked(np.zeros(code_m.shape), code_m[:, :1]).swapaxes(1, 2)
            integer = (arcs.whole & np.isfinite(code_m))[:, 0]
            bands[band] = BandCorrections(*columns[:4], integer, *columns[4:], b_m, b_m)
        return bands
