"""From the receivers' measurements on each band to the broadcast corrections. Arrays are (T, R, S)."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbas_core.alarms import Alarm, Causes
from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.broadcast import BandCorrections
from gbas_core.channels.band_noise import BandNoiseMeter
from gbas_core.channels.noise import Noise
from gbas_core.channels.processor import Channels
from gbas_core.reasons import Reason
from gbas_core.signals import MODES, Band, Filter
from gbas_core.statistics import median_by_system
from lgf_service.engine.averaging import CONSISTENCY_SIGMAS, inconsistency, on_one_clock
from lgf_service.engine.bands.antenna_group import LocalTroposphere, close_antennas
from lgf_service.engine.bands.arcs import Arcs, ArcTracker
from lgf_service.engine.bands.baselines import MAX_MISFIT
from lgf_service.engine.bands.carriers import AveragedCarriers, Carrier, LoneCarriers
from lgf_service.engine.bands.comparison import drift_alarm
from lgf_service.engine.bands.mean import Mean, weighted_mean
from lgf_service.engine.executive import Exclusion, Executive
from lgf_service.engine.settings import GroundSettings
from lgf_service.engine.sky import StationSky


def sound_channels(
    channels: Channels, causes: Causes, exclusions: list[Exclusion], inconsistent: dict[Filter, Bools]
) -> Bools:
    """Those that no monitor keeps from all modes, and whose smoothed pseudoranges agree with the other receivers'."""
    faults = [applies for applies, _ in causes] + [one.channels for one in exclusions if one.alarm.modes == MODES]
    for name, dropped in inconsistent.items():
        # In a storm, single-frequency filters of different ages disagree though nothing is faulty.
        if name == Filter.SFCS and Filter.DFREE in channels.filters:
            faults.append(dropped & np.isnan(channels.filters[Filter.DFREE].range_m))
        else:
            faults.append(dropped)
    faulty = np.zeros(channels.code_m.shape, bool)
    for fault in faults:
        faulty |= fault
    return ~faulty


class BandCorrector:
    def __init__(self, settings: GroundSettings, executive: Executive) -> None:
        positions_m = [antenna.position_ecef_m for antenna in settings.antennas]
        antennas_ecef_m = np.array(positions_m, float)
        self._executive, self._checked = executive, settings.consistency_check
        self._receivers, self._close = len(positions_m), close_antennas(positions_m)
        self._troposphere = LocalTroposphere(antennas_ecef_m, settings.station)
        self._noise = BandNoiseMeter([antenna.error_model for antenna in settings.antennas])
        self._arcs = ArcTracker()
        self._carriers = (
            AveragedCarriers(antennas_ecef_m[self._close], self._drifting) if len(self._close) > 1 else LoneCarriers()
        )

    def process(
        self, channels: Channels, sky: StationSky, issue: Ints, noise: Noise, elevation_rad: Floats, sound: Bools
    ) -> dict[Band, BandCorrections]:
        """`elevation_rad` is NaN for a satellite that no receiver may use."""
        close, satellites = self._of_close, channels.satellites
        expected_m = sky.expected_m + self._troposphere.excess_m(sky.direction_enu)
        variances = self._noise.process(channels, noise, elevation_rad)
        arcs = self._arcs.process(channels, expected_m, issue, sky.tropo_m[:, None])
        if len(self._close) < self._receivers:
            arcs = {band: Arcs(*(close(getattr(own, name)) for name in own.__slots__)) for band, own in arcs.items()}
        carrier_m2 = {band: close(one.carrier_m2) for band, one in variances.items()}
        carriers = self._carriers.process(
            replace(channels, present=close(channels.present)), arcs, carrier_m2, close(sound)
        )
        if len(self._close) > 1:
            in_doubt = self._on_all(carriers.in_doubt[..., None], False)
            misfit = np.where(in_doubt, self._on_all(carriers.misfit[..., None], np.nan), np.nan)
            self._executive.judge_receivers(
                Alarm(Reason.OFFSET_IN_DOUBT, misfit, MAX_MISFIT, "sigmas", wait_s=0), in_doubt
            )
        bands = {}
        for band, carrier in carriers.bands.items():
            own = variances[band]
            code_m = np.where(carriers.usable, close(expected_m - channels.tracks[band].code_m), np.nan)
            code = self._mean_code(code_m, close(own.code_m2), satellites)
            # Antennas on one site stand behind the same obstacles, so the average gets no credit.
            obstructed_m2 = np.where(code.share > 0, close(own.obstructed_m2), 0.0).max(1)
            bands[band] = self._corrections(code, obstructed_m2, carrier, satellites)
        return bands

    def _mean_code(self, code_m: Floats, variance_m2: Floats, satellites: Ints) -> Mean:
        if code_m.shape[1] > 1:
            code_m = on_one_clock(code_m, variance_m2, satellites)
            if self._checked:
                code_m[inconsistency(code_m, variance_m2) > CONSISTENCY_SIGMAS] = np.nan
        return weighted_mean(code_m, variance_m2)

    def _corrections(self, code: Mean, obstructed_m2: Floats, carrier: Carrier, satellites: Ints) -> BandCorrections:
        offered = np.isfinite(code.value_m + carrier.mean.value_m)
        sigmas_m = np.sqrt((code.variance_m2, obstructed_m2, carrier.mean.variance_m2))
        columns = code.value_m, carrier.mean.value_m, carrier.rate_m_s, carrier.arc_s, *sigmas_m
        code_m, carrier_m, rate_m_s, arc_s, *sigmas_m = np.where(offered, columns, np.nan)
        b_m = [self._on_all(one.b_m * self._checked, 0.0).swapaxes(1, 2) for one in (code, carrier.mean)]
        code_m -= median_by_system(code_m, satellites)
        return BandCorrections(
            code_m,
            carrier_m,
            rate_m_s,
            arc_s,
            carrier.integer & offered,
            *sigmas_m,
            *np.where(offered[..., None], b_m, np.nan),
        )

    def _drifting(self, band: Band, sigmas: Floats) -> Bools:
        if not self._checked:
            return np.zeros(sigmas.shape, bool)
        return self._of_close(self._executive.judge_channels(drift_alarm(band, self._on_all(sigmas, np.nan))).channels)

    def _of_close(self, values: NDArray[Any]) -> NDArray[Any]:
        return values if len(self._close) == self._receivers else values.take(self._close, 1)

    def _on_all(self, values: NDArray[Any], blank: float) -> NDArray[Any]:
        """From the close antennas to all the station's."""
        if len(self._close) == self._receivers:
            return values
        result = np.full((len(values), self._receivers, values.shape[2]), blank, values.dtype)
        result[:, self._close] = values
        return result
