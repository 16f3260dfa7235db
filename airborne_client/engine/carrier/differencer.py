"""Forms the single differences of every signal that both ends have. Arrays start out as (T, bands, S)."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from airborne_client.engine.carrier import errors
from airborne_client.engine.carrier.arcs import Arcs, Continuity
from airborne_client.engine.carrier.bank import COLUMNS
from airborne_client.engine.carrier.differences import Differences
from airborne_client.engine.carrier.signal_keys import BANDS, WAVELENGTH_M, keys_of
from airborne_client.engine.estimators import Block
from airborne_client.engine.linearisation import LinearisationPoint, station_frame
from gbas_core.alarms import first_reason
from gbas_core.arrays import Bools, Floats, clipped, filled
from gbas_core.atmosphere import standard_tropo_m, tropo_difference_m
from gbas_core.broadcast import Station
from gbas_core.channels.band_noise import BandNoiseMeter
from gbas_core.channels.processor import Channels
from gbas_core.error_model import ErrorModel
from gbas_core.geodesy import length
from gbas_core.memory import Memory
from gbas_core.observations import CarrierFlag
from gbas_core.reasons import Reason
from gbas_core.signals import Band, Mode

_GRAVITY_M_S2 = 9.81
_ROUGH_POSITION_M = 3.0  # the linearisation point's error, which counts as distance too


class Differencer:
    def __init__(self, model: ErrorModel) -> None:
        self._noise = BandNoiseMeter([model])
        self._channels = Memory()
        self._axes = Memory().begin(np.arange(3))
        self._arcs = Arcs()

    def process(self, block: Block) -> tuple[Differences, Floats]:
        """Also the (T, 3) move in ECEF since the epoch before, as the carriers show it, or NaN."""
        channels, flags, situation = block.channels, block.flags, block.situation
        point, station, ground = situation.point, situation.station, situation.uplink.broadcast.bands
        shape, age_s = (len(channels.time_s), len(BANDS), len(channels.satellites)), filled(situation.uplink.age_s)
        own = self._noise.process(channels, block.noise, np.where(flags.watched, point.elevation_rad, np.nan))
        tracks, keys = channels.tracks, keys_of(channels.satellites)
        common = {band: tracks[band] for band in tracks if band in ground}

        def by_band(value: Callable[[Band], NDArray[Any]], blank: float = np.nan, last: int = 0) -> Floats:
            return _stacked({band: value(band) for band in common}, (*shape, last) if last else shape, blank)

        rate_m_s = by_band(lambda band: ground[band].rate_m_s)
        expected_m = (point.expected_m + _tilted_tropo_m(point, station))[:, None]
        less_m = expected_m - rate_m_s * age_s[:, None, None]
        carrier_m = by_band(lambda band: tracks[band].carrier_m[:, 0] + ground[band].carrier_m) - less_m
        code_m = by_band(lambda band: tracks[band].code_m[:, 0] + ground[band].code_m) - less_m
        code_m2 = by_band(lambda band: own[band].code_m2[:, 0] + ground[band].code_sigma_m ** 2)
        carrier_m2 = by_band(lambda band: own[band].carrier_m2[:, 0] + ground[band].carrier_sigma_m ** 2)
        obstructed_m2 = by_band(lambda band: own[band].obstructed_m2[:, 0] + ground[band].obstructed_sigma_m ** 2)
        passed = first_reason(point.expected_m.shape, [*flags.unusable, *flags.flagged[Mode.IFREE]]) == Reason.OK
        # Where no rough position was found, the station's stands in, and the distance is not known.
        used = np.isfinite(carrier_m + code_m + code_m2 + carrier_m2) & (passed & point.located[:, None])[:, None]
        ground_arc_s = by_band(lambda band: ground[band].arc_s)
        used &= (ground_arc_s > 0) | (age_s == 0)[:, None, None]  # a new arc's correction has no rate yet
        used = _one_for_each_frequency(used, WAVELENGTH_M[keys])

        distance_m = np.hypot(filled(point.distance_m), _ROUGH_POSITION_M) + station.antenna_reach_m
        rate_lag_s = 0.5 * situation.max_correction_age_s
        continuity = Continuity(self._lock_s(channels, shape), ground_arc_s)
        steps = self._arcs.process(
            channels, situation, np.where(used, carrier_m, np.nan), carrier_m2, continuity, distance_m, rate_lag_s
        )
        wind_up_m2 = errors.wind_up_m2(
            keys, point.elevation_rad[:, None], self._tilt_rad(channels, block.velocity_enu_m_s)
        )

        (columns,) = used.any(0).ravel().nonzero()
        own_satellite = columns % shape[2]

        def flat(values: NDArray[Any]) -> NDArray[Any]:
            return values.reshape(shape[0], -1, *values.shape[3:]).take(columns, 1)

        def with_b_values(values_m: Floats, b_m: Callable[[Band], Floats]) -> Floats:
            return filled(np.concatenate((flat(values_m)[..., None], flat(by_band(b_m, 0.0, COLUMNS - 1))), -1))

        height_m = tropo_difference_m(
            point.elevation_rad, point.height_m[:, None], station.refractivity_sigma, station.scale_height_m
        )
        resolved = by_band(lambda band: tracks[band].flags[:, 0] & int(CarrierFlag.HALF_CYCLE_UNKNOWN) == 0)
        limit_m_s = np.where(np.isfinite(channels.iono_rate_m_s[:, 0]), flags.iono_rate_limit_m_s, np.nan)
        differences = Differences(
            signals=keys.ravel()[columns],
            rate_lag_s=rate_lag_s,
            time_s=channels.time_s,
            interval_s=channels.steps.interval_s[:, 0, 0],
            age_s=age_s,
            baseline_m=point.position_ecef_m - station.reference_ecef_m + _to_real_antennas_m(station),
            distance_m=distance_m,
            iono_alarm=np.asarray(flags.iono_held.any(1)),
            arc_s=flat(steps.arc_s),
            integer=flat(resolved * by_band(lambda band: ground[band].integer) == 1),
            line_of_sight=point.line_of_sight.take(own_satellite, 1),
            elevation_rad=filled(point.elevation_rad).take(own_satellite, 1),
            carrier_m=with_b_values(carrier_m, lambda band: ground[band].carrier_b_m),
            code_m=with_b_values(code_m, lambda band: ground[band].code_b_m),
            own_carrier_m=flat(by_band(lambda band: tracks[band].carrier_m[:, 0]) - expected_m),
            own_code_m=flat(by_band(lambda band: tracks[band].code_m[:, 0]) - expected_m),
            issue=situation.uplink.broadcast.issue.take(own_satellite, 1),
            rate_m_s=flat(rate_m_s),
            code_m2=flat(code_m2),
            obstructed_m2=flat(obstructed_m2),
            carrier_m2=filled(flat(carrier_m2 * steps.noise_ratio[:, None])),
            added_m2=filled(flat(wind_up_m2 + errors.diffraction_m2(obstructed_m2))),
            height_tropo_m=filled(height_m).take(own_satellite, 1),
            iono_rate_limit_m_s=limit_m_s.take(own_satellite, 1),
        )
        return differences, steps.moved_ecef_m

    def _lock_s(self, channels: Channels, shape: tuple[int, ...]) -> Floats:
        """For how long the aircraft's receiver says that it has held each carrier. A gap between epochs is no break."""
        memory, time_s = self._channels.begin(channels.satellites), channels.time_s[:, None, None]
        interval_s = channels.tag_s - self._axes.previous("tag", channels.tag_s.repeat(3, -1))[..., :1]
        broken = {}
        for band, track in channels.tracks.items():
            before = memory.previous(band, np.concatenate((track.flags, track.lock_s, track.carrier_m), 1))
            lost = track.lost_lock(filled(before[:, :1]).astype(np.uint8), before[:, 1:2], interval_s)
            broken[band] = (lost | np.isnan(before[:, 2:] + track.carrier_m))[:, 0]
        return memory.since("broken", _stacked(broken, shape, 1.0) > 0, time_s)

    def _tilt_rad(self, channels: Channels, velocity_m_s: Floats) -> Floats:
        """(T, 1, 1). No attitude is known, but aeroplanes and multirotors both lean into their acceleration."""
        change_m_s = length((velocity_m_s - self._axes.previous("velocity", velocity_m_s[:, None])[:, 0])[:, :2])
        return filled(np.arctan(change_m_s[:, None, None] / channels.steps.interval_s / _GRAVITY_M_S2))


def _stacked(values: Mapping[Band, NDArray[Any]], shape: tuple[int, ...], blank: float) -> Floats:
    result = np.full(shape, blank)
    for band, array in values.items():
        result[:, BANDS.index(band)][..., : array.shape[-1]] = array
    return result


def _one_for_each_frequency(used: Bools, wavelength_m: Floats) -> Bools:
    """Two signals on one frequency, such as L2C and L2 P(Y), share their multipath. The later band's is taken."""
    later = np.triu(np.ones((len(BANDS), len(BANDS)), bool), 1)[..., None] & (wavelength_m[:, None] == wavelength_m)
    return used & ~(used[:, None] & later).any(2)


def _to_real_antennas_m(station: Station) -> Floats:
    """The direction is not known. Any fixed one keeps a move round a virtual station from passing for a turn."""
    return station.virtual_distance_m * station_frame(station.reference_ecef_m)[1]


def _tilted_tropo_m(point: LinearisationPoint, station: Station) -> Floats:
    """A satellite stands at another elevation here than at the station: 6 cm of delay at 10 degrees and 5 km."""
    reference_m = np.array(station.reference_ecef_m)
    line_m = (point.line_of_sight @ point.axes) * point.expected_m[..., None] + (point.position_ecef_m - reference_m)[
        :, None
    ]
    height_m, up = station_frame(station.reference_ecef_m)
    there_rad = np.arcsin(clipped(line_m @ up / length(line_m), -1, 1))
    here_rad = np.arcsin(clipped(point.line_of_sight[..., 2] / np.maximum(length(point.line_of_sight), 1e-9), -1, 1))
    return standard_tropo_m(here_rad, height_m) - standard_tropo_m(there_rad, height_m)
