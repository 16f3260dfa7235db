"""Single differences of the ionosphere-free code and carrier, their variances, and where their arcs begin."""

from dataclasses import dataclass

import numpy as np

from airborne_client.engine.levels import Situation
from airborne_client.engine.linearisation import LinearisationPoint, station_frame
from airborne_client.engine.ranges import RATE_SIGMA_M_S
from airborne_client.engine.solver import solve
from airborne_client.engine.uplink import CurrentCorrections
from gbas_core.arrays import Bools, Floats, Ints, clipped, filled
from gbas_core.atmosphere import standard_tropo_m, tropo_difference_m, tropo_mapping
from gbas_core.broadcast import MAX_RECEIVERS, Station
from gbas_core.channels.iono_free import IonoFree, carrier_step_m2
from gbas_core.channels.noise import running_mean
from gbas_core.channels.pairs import IFREE_BY_PREFERENCE
from gbas_core.channels.processor import Channels
from gbas_core.geodesy import length
from gbas_core.geometry import memberships
from gbas_core.memory import Memory
from gbas_core.signals import Filter, System
from gbas_core.statistics import median_by_system

# Zenith delays differ between two places as turbulence has it, by the root of their distance: these are at 1 km.
_ZENITH_AT_1_KM_M = 0.005  # alike on all satellites
_SLANT_AT_1_KM_M = 0.002  # each satellite's own
_ORBIT_M_PER_M = 2.5e-7  # 5 m across the line of sight, seen from 20,000 km
# A correction is older than this only at a slow station. Its rates span long intervals and hold little carrier noise,
# which leaves the wander of the satellite's clock.
_NOISY_RATE_S, _SLOW_RATE_SIGMA_M_S = 3.5, 0.003
_SLIP_SIGMAS = 4.0
_MOST_SLIPS = 6  # in one epoch; beyond that every arc ends
_MEASURING_S = 100.0
_CLIPPED_RATIO = 16.0  # a slip is not noise
_COLUMNS = 2 * (1 + MAX_RECEIVERS) + 5
_LEAD_TO_CHANGE = 1.5  # a change of pair ends a constellation's arcs, so it must gain much


@dataclass(frozen=True, slots=True)
class Differences:
    """Measured less expected, at the smoothed position. Arrays are (T, S) and finite; they count where `arc_s` is."""

    time_s: Floats  # (T,)
    broadcast_s: Floats  # (T,) the epoch of the corrections
    position_ecef_m: Floats  # (T, 3)
    satellites: Ints  # (S,)
    arc_s: Floats  # when the arc began; NaN for a satellite that cannot be used
    line_of_sight: Floats  # (T, S, 3)
    carrier_m: Floats  # (T, S, 1 + MAX_RECEIVERS): the difference, and then each reference receiver's B-value
    code_m: Floats  # the same
    code_m2: Floats
    obstructed_m2: Floats
    carrier_m2: Floats
    stale_m2: Floats  # of the carrier, from the correction's age
    tropo_m: Floats  # one sigma of the zenith delay that is left, on each slant

    def take(self, rows: slice) -> "Differences":
        arrays = {name: getattr(self, name)[rows] for name in self.__slots__ if name != "satellites"}
        return Differences(satellites=self.satellites, **arrays)

    def on(self, satellites: Ints) -> "Differences":
        """The same on other satellites. One that is missing has no arc."""
        if satellites.tolist() == self.satellites.tolist():
            return self
        columns = np.minimum(np.searchsorted(self.satellites, satellites), len(self.satellites) - 1)
        arrays = {name: getattr(self, name)[:, columns] for name in self.__slots__[4:]}
        arrays["arc_s"] = np.where(self.satellites[columns] == satellites, arrays["arc_s"], np.nan)
        return Differences(self.time_s, self.broadcast_s, self.position_ecef_m, satellites, **arrays)


class Differencer:
    def __init__(self) -> None:
        self._channels = Memory()
        self._corrected = Memory()  # steps over the epochs without corrections
        self._receiver = Memory()
        self._pair = [-1] * len(System)

    def process(
        self,
        channels: Channels,
        pairs: dict[Filter, IonoFree],
        usable: dict[Filter, Bools],
        shift_m: Floats,
        situation: Situation,
    ) -> Differences | None:
        """`shift_m` leads from the linearisation point to the smoothed position. None without carriers to use."""
        point, uplink, time_s = situation.point, situation.uplink, channels.time_s[:, None]
        self._channels.begin(channels.satellites)
        own_arc_s = {
            name: self._channels.since((name, "arc"), np.isnan(own.step_m), time_s[..., None])[:, 0]
            for name, own in pairs.items()
        }
        usable = {name: usable[name] for name in usable if name in uplink.broadcast.carriers}
        if not usable:
            return None
        columns = {name: _columns(name, pairs[name], own_arc_s[name], uplink) for name in usable}
        blank = np.zeros(point.expected_m.shape, bool)
        offered = np.array([
            usable[name] & np.isfinite(columns[name].sum(-1)) if name in usable else blank
            for name in IFREE_BY_PREFERENCE
        ])  # fmt: skip
        pair = self._choose_pairs(offered @ memberships(situation.systems))[:, situation.systems]
        chosen, used = np.zeros((*pair.shape, _COLUMNS)), blank
        for name, values in columns.items():
            here = offered[index := IFREE_BY_PREFERENCE.index(name)] & (pair == index)
            np.copyto(chosen, values, where=here[..., None])
            used = used | here
        carrier_m, code_m = chosen[..., : 1 + MAX_RECEIVERS], chosen[..., 1 + MAX_RECEIVERS : -5]
        code_m2, obstructed_m2, carrier_m2, air_arc_s, ground_arc_s = chosen[..., -5:].transpose(2, 0, 1)

        expected_m = point.expected_m - np.einsum("tsi,ti->ts", point.line_of_sight, shift_m)
        expected_m += _tilted_tropo_m(point, situation.station)
        used = used & np.isfinite(expected_m)
        for values_m in (carrier_m, code_m):
            values_m[..., 0] -= filled(expected_m)
        mapping, root_km = filled(tropo_mapping(point.elevation_rad)), np.sqrt(filled(point.distance_m)[:, None] / 1e3)
        spatial_m2 = (mapping * _SLANT_AT_1_KM_M * root_km) ** 2 + (_ORBIT_M_PER_M * 1e3 * root_km**2) ** 2
        station, age_s = situation.station, filled(uplink.age_s)
        height_m = tropo_difference_m(
            point.elevation_rad, point.height_m[:, None], station.refractivity_sigma, station.scale_height_m
        )
        stale_m2 = (RATE_SIGMA_M_S * np.minimum(age_s, _NOISY_RATE_S)) ** 2 + (_SLOW_RATE_SIGMA_M_S * age_s) ** 2
        stale_m2 = stale_m2[:, None].repeat(used.shape[1], 1)

        # An arc goes on if neither end has begun a new one since the last epoch that had corrections.
        broadcast_s = time_s - age_s[:, None]
        marks = time_s, broadcast_s, pair, carrier_m[..., 0], stale_m2
        memory = self._corrected.begin(channels.satellites, used.any(1, keepdims=True).repeat(len(marks), 1))
        now = np.array([np.where(used, mark, np.nan) for mark in marks]).swapaxes(0, 1)
        before = memory.previous("epoch", now)
        interval_s, ground_interval_s, pair_change, step_m, _ = (now - before).swapaxes(0, 1)
        unbroken = (air_arc_s > interval_s - 0.01) & (ground_arc_s > ground_interval_s - 0.01)
        unbroken &= (ground_interval_s > -0.01) & (pair_change == 0)
        step_m = np.where(unbroken, step_m, np.nan)
        step_m2 = carrier_step_m2(carrier_m2 + spatial_m2, interval_s) + stale_m2 + before[:, 4]
        ratio, slipped = self._test_steps(channels.satellites, situation, step_m, step_m2, interval_s)
        began = used & (~unbroken | slipped)
        arc_s = self._channels.latch("began", time_s.repeat(used.shape[1], 1)[:, None], began[:, None])[1:, 0]
        return Differences(
            time_s=channels.time_s,
            broadcast_s=broadcast_s[:, 0],
            position_ecef_m=point.position_ecef_m + np.einsum("tij,ti->tj", point.axes, shift_m),
            satellites=channels.satellites,
            arc_s=np.where(used, arc_s, np.nan),
            line_of_sight=point.line_of_sight,
            carrier_m=carrier_m,
            code_m=code_m,
            code_m2=code_m2,
            obstructed_m2=obstructed_m2,
            carrier_m2=(carrier_m2 + spatial_m2) * ratio,
            stale_m2=stale_m2,
            tropo_m=np.hypot(filled(height_m), mapping * _ZENITH_AT_1_KM_M * root_km),
        )

    def _choose_pairs(self, counts: Floats) -> Ints:
        """(T, systems) from each pair's number of satellites, (pairs, T, systems)."""
        chosen = np.empty(counts.shape[1:], np.intp)
        changes = [0, *((counts[:, 1:] != counts[:, :-1]).any((0, 2)).nonzero()[0] + 1).tolist()]
        for start, stop in zip(changes, [*changes[1:], None], strict=True):
            for system, offered in enumerate(counts[:, start].T.tolist()):
                held = offered[self._pair[system]] if self._pair[system] >= 0 else 0
                if max(offered) > _LEAD_TO_CHANGE * held:
                    self._pair[system] = offered.index(max(offered))
            chosen[start:stop] = self._pair
        return chosen

    def _test_steps(
        self, satellites: Ints, situation: Situation, step_m: Floats, step_m2: Floats, interval_s: Floats
    ) -> tuple[Floats, Bools]:
        """Fit a move and the clocks to the carriers' steps. What is left is their noise, or a cycle slip.

        The ionosphere is in none of this, so a storm ends no arc, and a pair of slips counts for just what it does to
        the range. Returns the measured over the expected variance, at least 1, and where a carrier slipped.
        """
        line_of_sight, systems, stepped = situation.point.line_of_sight, situation.systems, np.isfinite(step_m)
        step_m = filled(step_m - median_by_system(step_m, satellites))
        weight = np.where(stepped, 1 / step_m2, 0.0)
        squares, spare = _standardised_squares(line_of_sight, step_m, weight, systems)
        ratio = self._measure(np.minimum(squares, _CLIPPED_RATIO), interval_s)
        weight, squares = weight / ratio, filled(squares) / ratio
        for _ in range(_MOST_SLIPS):
            (rows,) = ((squares.max(1) > _SLIP_SIGMAS**2) & (spare > 0)).nonzero()
            if not len(rows):
                break
            # Any satellite that explains the misfit about as well as the likeliest goes with it.
            weight[rows] *= squares[rows] < 0.9 * squares[rows].max(1, keepdims=True)
            retried, spare[rows] = _standardised_squares(line_of_sight[rows], step_m[rows], weight[rows], systems)
            squares[rows] = filled(retried)
        # Among many slips some satellites agree by chance, so each slip found asks for one more spare satellite.
        unchecked = (squares.max(1) > _SLIP_SIGMAS**2) | (spare < 1 + (stepped & (weight == 0)).sum(1))
        return ratio, stepped & ((weight == 0) | unchecked[:, None])

    def _measure(self, squares: Floats, interval_s: Floats) -> Floats:
        fed = np.isfinite(squares)[:, None]
        gain = np.where(fed, np.minimum(interval_s[:, None], 10.0) / _MEASURING_S, 0.0)
        sample, count = filled(squares)[:, None], fed.sum(-1, keepdims=True)
        pooled = sample.sum(-1, keepdims=True) / np.maximum(count, 1)
        receiver = running_mean(self._receiver, "steps", pooled, gain.max(-1, keepdims=True), 1.0)
        channel = running_mean(self._channels, "steps", sample, gain, receiver)
        return np.maximum(np.maximum(channel, receiver), 1)[:, 0]


def _columns(name: Filter, own: IonoFree, own_arc_s: Floats, uplink: CurrentCorrections) -> Floats:
    """(T, S, ...): the corrected carrier and its B-values, the same of the code, three variances and two ages."""
    broadcast = uplink.broadcast
    ground, smoothed = broadcast.carriers[name], broadcast.filters[name]
    ahead_m = smoothed.rrc_m_s * uplink.age_s[:, None]
    columns = np.zeros((*ahead_m.shape, _COLUMNS))
    receivers, code = ground.carrier_b_m.shape[-1], 1 + MAX_RECEIVERS
    columns[..., 0] = own.carrier_m[:, 0] + ground.carrier_m + ahead_m
    columns[..., 1 : 1 + receivers] = filled(ground.carrier_b_m)
    columns[..., code] = own.code_m[:, 0] + ground.code_m + ahead_m
    columns[..., code + 1 : code + 1 + receivers] = filled(smoothed.b_m + ground.code_b_m)
    columns[..., -5] = own.code_m2[:, 0] + ground.code_sigma_m**2
    columns[..., -4] = own.obstructed_m2[:, 0] + ground.obstructed_sigma_m**2
    columns[..., -3] = own.carrier_m2[:, 0] + ground.carrier_sigma_m**2
    columns[..., -2] = own_arc_s
    columns[..., -1] = ground.arc_s
    return columns


def _standardised_squares(line_of_sight: Floats, step_m: Floats, weight: Floats, systems: Ints) -> tuple[Floats, Ints]:
    """Each post-fit residual over its own sigma, squared; NaN where nothing checks it. And the spare satellites."""
    fit = solve(line_of_sight, step_m, weight, systems)
    checked = (weight > 0) & (fit.redundancy_numbers > 1e-3)
    return weight * fit.post_fit_m**2 / np.where(checked, fit.redundancy_numbers, np.nan), fit.redundancy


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
