"""One emulated receiver on a good day: from true orbits to code, carrier and Doppler."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.curves import Exponential
from gbas_core.error_model import ErrorModel
from gbas_core.observations import CarrierFlag, Observations, Track
from gbas_core.signals import (
    LIGHT_M_S,
    SLOTS,
    ifree_noise_factor,
    iono_ratio,
    iono_scale,
    wavelength_m,
)
from gbas_emulator.draws import Draws
from gbas_emulator.noise import CodeNoiseSource, gauss_markov, with_heavy_tails
from gbas_emulator.peculiarities import OwnErrors, group_delay_share, is_received
from gbas_emulator.scenario import Scenario
from gbas_emulator.tracking import GAIN_SPAN_DB, acquire

LOWEST_ELEVATION_RAD = math.radians(3.0)
_CLOCK_RESET_MS = 21
_CARRIER_NOISE_M = 0.0008  # at the zenith's signal strength
_DOPPLER_NOISE_M_S = 0.008
_ZENITH_CN0_DBHZ = 50.0
_SECOND_BAND_LOSS_DB = 3.0
_MULTIPATH_GROWTH = Exponential(1.0, 2.4, 20.0)  # towards the horizon


@dataclass(frozen=True, slots=True)
class Paths:
    """The signals' way to one antenna, each (T, S), as a perfect clock would see it at the nominal epoch."""

    satellites: Ints
    range_m: Floats  # with the satellite's clock and the troposphere
    range_rate_m_s: Floats
    receding_m_s: Floats  # the satellite's part of that
    ionosphere_m: Floats  # at 1575.42 MHz, like its rate
    ionosphere_rate_m_s: Floats
    group_delay_m: Floats  # (S,) on the first band
    shared_error_m: Floats | float  # on every code of every antenna of a station
    elevation_rad: Floats
    in_view: Bools


class Clock:
    """A free crystal. Epochs keep within 0.5 ms of GPS time, so the tags step by whole milliseconds, and when
    they have strayed by more than 10 ms the receiver resets its clock."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._first_s = rng.uniform(-3e-3, 3e-3)
        self._drift = rng.choice((-1, 1)) * rng.uniform(0.2e-6, 0.8e-6)
        self._wander_rad_s = 2 * np.pi / rng.uniform(1500, 6000)
        self._wander = 1e-8

    def read(self, elapsed_s: Floats) -> tuple[Floats, Floats, Floats]:
        """Its error in seconds, its drift, and the count of resets so far."""
        angle_rad = self._wander_rad_s * elapsed_s
        free_s = self._first_s + self._drift * elapsed_s + self._wander / self._wander_rad_s * np.sin(angle_rad)
        resets = np.round(free_s * 1000 / _CLOCK_RESET_MS)
        return free_s - resets * _CLOCK_RESET_MS / 1000, self._drift + self._wander * np.cos(angle_rad), resets


class ReceiverPhysics:
    def __init__(self, model: ErrorModel, scenario: Scenario, draws: Draws) -> None:
        self._model, self._bands, self._interval_s = model, scenario.bands, scenario.interval_s
        self._draws, self._tail_weight = draws.part("tracking"), scenario.noise.tail_weight
        self._clock = Clock(draws.stream("clock"))
        bands, multipath = len(self._bands), scenario.carrier_multipath
        self._code_bias_m = draws.by_clock_group("code bias", -3, 3, bands)
        self._code_bias_m += scenario.noise.code_bias_m * draws.normal(bands)
        # The phase bias belongs to the signal, so double differences within a clock group are whole cycles.
        self._cycles = draws.integers(-40, 40, bands) + draws.by_clock_group("phase bias", 0, 1, bands)
        self._inverted = draws.integers(0, 2, bands)
        if correlation_time_s := scenario.noise.code_correlation_time_s:
            model = replace(model, correlation_time_s=correlation_time_s, ar_coefficients=())
        self._noise = CodeNoiseSource(model, self._interval_s, bands, draws.part("code"))
        self._multipath_m = multipath.sigma_m
        self._multipath = gauss_markov(multipath.correlation_time_s, self._interval_s, bands, draws.part("multipath"))
        self._own_errors = OwnErrors(scenario, draws.part("peculiarities"))
        self._hidden_s = np.full(SLOTS, -np.inf)  # when each was last out of view

    def measure(self, start_s: float, elapsed_s: Floats, paths: Paths) -> Observations:
        error_s, drift, resets = self._clock.read(elapsed_s)
        tag_offset_s = np.round(error_s, 3)
        late_s = (tag_offset_s - error_s)[:, None]  # the sampling instant, after the nominal epoch
        # Only the satellites move on meanwhile, so that the truth at the nominal epoch is exact.
        range_m = paths.range_m + paths.receding_m_s * late_s + LIGHT_M_S * error_s[:, None]
        rate_m_s = paths.range_rate_m_s + LIGHT_M_S * drift[:, None]

        satellites = paths.satellites
        unit_noise = self._noise.draw(elapsed_s, satellites)
        unit_multipath = self._multipath.advance(len(elapsed_s), satellites)[1:]
        self._own_errors.make_standing(unit_noise, unit_multipath, satellites)
        code_errors_m = self._code_errors_m(with_heavy_tails(unit_noise, self._tail_weight), paths)
        cn0_dbhz = _ZENITH_CN0_DBHZ - GAIN_SPAN_DB * (1 - np.sin(paths.elevation_rad))
        weakness = np.exp((_ZENITH_CN0_DBHZ - cn0_dbhz) * (math.log(10) / 20))
        multipath_m = with_heavy_tails(unit_multipath, self._tail_weight)
        multipath_m *= self._multipath_m * _MULTIPATH_GROWTH(paths.elevation_rad)[:, None]
        in_view_s = self._in_view_s(elapsed_s, paths)

        tracks = {}
        for index, (band, code_error_m) in enumerate(zip(self._bands, code_errors_m, strict=True)):
            scale, length_m = iono_scale(satellites, band), wavelength_m(band, satellites)
            delay_m = scale * paths.ionosphere_m
            hardware_m = (
                group_delay_share(band, satellites) * paths.group_delay_m + self._code_bias_m[index, satellites]
            )
            hardware_m = hardware_m + self._own_errors.older_code_m(
                band, satellites, paths.elevation_rad, paths.range_m
            )
            phase_noise, doppler_noise = weakness * self._draws.normal(2, len(elapsed_s), satellites=satellites)
            carrier_error_m = _CARRIER_NOISE_M * phase_noise + multipath_m[:, index]
            inverted = self._inverted[index, satellites]
            tracks[band] = track = Track(
                code_m=range_m + (delay_m + hardware_m + code_error_m + paths.shared_error_m),
                carrier_m=range_m + (length_m * self._cycles[index, satellites] - delay_m + carrier_error_m),
                range_rate_m_s=rate_m_s - scale * paths.ionosphere_rate_m_s + _DOPPLER_NOISE_M_S * doppler_noise,
                cn0_dbhz=np.round(cn0_dbhz - bool(index) * _SECOND_BAND_LOSS_DB + 0.5 * unit_noise[:, index]),
                lock_s=np.full(range_m.shape, np.inf),
                flags=np.zeros(range_m.shape, np.uint8) + (inverted * CarrierFlag.HALF_CYCLE_SUBTRACTED).astype("u1"),
            )
            received = is_received(band, satellites, self._bands)
            acquire(track, np.where(received, in_view_s, -1.0), length_m, inverted)
        was_reset = resets != self._clock.read(elapsed_s - self._interval_s)[2]
        return Observations(start_s + elapsed_s + tag_offset_s, satellites, tracks, was_reset)

    def _code_errors_m(self, unit_noise: Floats, paths: Paths) -> list[Floats]:
        """The bands' errors are independent and of one size, unless the model gives IFree a sigma of its own."""
        sigma_m = self._model.raw_m(paths.elevation_rad)
        errors_m = [sigma_m * unit_noise[:, index] for index in range(len(self._bands))]
        if self._model.ifree_m is None:
            return errors_m
        for index, band in enumerate(self._bands[1:], 1):
            ratio = iono_ratio(band, paths.satellites)
            independent_m = ifree_noise_factor(ratio) * self._model.smoothed_m(paths.elevation_rad)
            share = self._model.ifree_m(paths.elevation_rad) / independent_m
            errors_m[index] = ratio * errors_m[0] - share * (ratio * errors_m[0] - errors_m[index])
        return errors_m

    def _in_view_s(self, elapsed_s: Floats, paths: Paths) -> Floats:
        """Since each satellite rose; negative while it is hidden. Those in view at the start are long locked."""
        before_s = self._hidden_s[paths.satellites]
        hidden_s = np.maximum(np.maximum.accumulate(np.where(paths.in_view, -np.inf, elapsed_s[:, None])), before_s)
        self._hidden_s.fill(elapsed_s[-1])
        self._hidden_s[paths.satellites] = hidden_s[-1]
        return np.where(paths.in_view, elapsed_s[:, None] - hidden_s, -1.0)
