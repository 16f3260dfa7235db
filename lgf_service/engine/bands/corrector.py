"""From the receivers' measurements on each band to the broadcast corrections."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbas_core.alarms import Alarm, Causes
from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.broadcast import BandCorrections
from gbas_core.channels.band_noise import BandNoise, BandNoiseMeter
from gbas_core.channels.noise import Noise
from gbas_core.channels.processor import Channels
from gbas_core.observations import Track
from gbas_core.reasons import Reason
from gbas_core.signals import MODES, Band, Filter, Mode
from lgf_service.engine.averaging import CONSISTENCY_SIGMAS, inconsistency, on_one_clock
from lgf_service.engine.bands.arcs import Arcs, ArcTracker
from lgf_service.engine.bands.baselines import MAX_MISFIT
from lgf_service.engine.bands.carriers import AveragedCarriers, Carriers, LoneCarriers
from lgf_service.engine.bands.mean import Mean, weighted_mean
from lgf_service.engine.bands.signals import Signals, signals_of
from lgf_service.engine.bands.troposphere import LocalTroposphere
from lgf_service.engine.close_antennas import close_antennas
from lgf_service.engine.executive import Exclusion, Executive
from lgf_service.engine.settings import GroundSettings
from lgf_service.engine.sky import StationSky


def valid_channels(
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
        self, channels: Channels, sky: StationSky, issue: Ints, noise: Noise, elevation_rad: Floats, valid: Bools
    ) -> tuple[dict[Band, BandCorrections], Bools]:
        """The corrections, and (T, R) whose offset is in doubt. `elevation_rad` is NaN where no receiver watches."""
        close, signals = self._of_close, signals_of(tuple(channels.tracks), tuple(channels.satellites.tolist()))
        track = Track(*map(signals.joined, zip(*(one.arrays() for one in channels.tracks.values()), strict=True)))
        expected_m = signals.repeated(sky.expected_m + self._troposphere.excess_m(sky.direction_enu))
        variances = self._noise.process(channels, noise, elevation_rad).values()
        code_m2, obstructed_m2, carrier_m2 = (
            close(signals.joined(getattr(one, name) for one in variances)) for name in BandNoise.__slots__
        )
        arcs = self._arcs.process(channels, signals, track, expected_m, issue, sky.tropo_m)
        arcs = Arcs(*(close(getattr(arcs, name)) for name in arcs.__slots__))
        time_s, usable = channels.time_s[:, None, None], signals.repeated(close(valid))
        carriers = self._carriers.process(time_s, signals, close(channels.present), arcs, carrier_m2, usable)
        if len(self._close) > 1:
            self._report_doubts(carriers.doubt_sigmas[..., None])
        code = self._mean_code(np.where(carriers.usable, close(expected_m - track.code_m), np.nan), code_m2, signals)
        # Antennas on one site stand behind the same obstacles, so the average gets no credit.
        bands = self._corrections(code, np.where(code.share > 0, obstructed_m2, 0.0).max(1), carriers, signals)
        return bands, self._on_all(~np.isnan(carriers.doubt_sigmas[..., None]), False)[..., 0]

    def _mean_code(self, code_m: Floats, variance_m2: Floats, signals: Signals) -> Mean:
        if code_m.shape[1] > 1:
            by_band_m, by_band_m2 = (signals.split(one).swapaxes(1, 2) for one in (code_m, variance_m2))
            code_m = on_one_clock(by_band_m, by_band_m2, signals.satellites).swapaxes(1, 2).reshape(code_m.shape)
            if self._checked:
                code_m[inconsistency(code_m, variance_m2) > CONSISTENCY_SIGMAS] = np.nan
        return weighted_mean(code_m, variance_m2)

    def _corrections(
        self, code: Mean, obstructed_m2: Floats, carriers: Carriers, signals: Signals
    ) -> dict[Band, BandCorrections]:
        carrier = carriers.mean
        offered = np.isfinite(code.value_m + carrier.value_m)
        code_m = signals.less_group_median(np.where(offered, code.value_m, np.nan))
        sigmas_m = np.sqrt((code.variance_m2, obstructed_m2, carrier.variance_m2))
        numbers = np.where(offered, (code_m, carrier.value_m, carriers.rate_m_s, carriers.arc_s, *sigmas_m), np.nan)
        b_m = [self._on_all(one.b_m * self._checked, 0.0) for one in (code, carrier)]
        # Bands first, and each contiguous, since the aircraft picks from them by flat indices.
        numbers = signals.split(numbers).transpose(2, 0, 1, 3).copy()
        both_b_m = signals.split(np.where(offered[:, None], b_m, np.nan)).transpose(3, 0, 1, 4, 2).copy()
        integer = signals.split(carriers.integer & offered).swapaxes(0, 1).copy()
        return {
            band: BandCorrections(*[*numbers[index, :4], integer[index], *numbers[index, 4:], *both_b_m[index]])
            for index, band in enumerate(signals.bands)
        }

    def _drifting(self, signals: Signals, sigmas: Floats) -> Bools:
        """A drift on any band takes all the channel's bands."""
        by_band = signals.split(self._on_all(sigmas, np.nan))
        drifting = np.zeros(by_band[:, :, 0].shape, bool)
        for index, band in enumerate(signals.bands if self._checked else ()):
            alarm = Alarm(
                Reason.CARRIER_DRIFT, by_band[:, :, index], CONSISTENCY_SIGMAS, "sigmas", (Mode.IFREE,), key=band
            )
            drifting |= self._executive.judge_channels(alarm).channels
        return signals.repeated(self._of_close(drifting))

    def _report_doubts(self, doubt_sigmas: Floats) -> None:
        doubt_sigmas = self._on_all(doubt_sigmas, np.nan)
        alarm = Alarm(
            Reason.OFFSET_IN_DOUBT,
            np.where(doubt_sigmas < np.inf, doubt_sigmas, np.nan),
            MAX_MISFIT,
            "sigmas",
            wait_s=0,
        )
        self._executive.judge_receivers(alarm, ~np.isnan(doubt_sigmas))

    def _of_close(self, values: NDArray[Any]) -> NDArray[Any]:
        return values if len(self._close) == self._receivers else values.take(self._close, 1)

    def _on_all(self, values: NDArray[Any], blank: float) -> NDArray[Any]:
        """From the close antennas to all the station's."""
        if len(self._close) == self._receivers:
            return values
        result = np.full((len(values), self._receivers, values.shape[2]), blank, values.dtype)
        result[:, self._close] = values
        return result
