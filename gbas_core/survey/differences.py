"""Single differences between two receivers, as residuals about their assumed positions."""

from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.channels.alignment import align
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.geodesy import enu_axes
from gbas_core.gps_time import nominal_time_s
from gbas_core.observations import CarrierFlag, Observations, Track
from gbas_core.orbits import at_transmission, geometric_range
from gbas_core.signals import (
    CLOCK_GROUPS,
    RANGING_BANDS,
    Band,
    clock_groups_of,
    iono_scale,
    is_geostationary,
    wavelength_m,
)
from gbas_core.standalone import standard_tropo_m
from gbas_core.survey.thinning import spread

_PAIRED_WITHIN_S = 0.99  # the satellites' clocks wander by millimetres in that time
_MASK_RAD = np.radians(12.0)
_HALF_WEIGHT_LOSS_DB = 2.0


@dataclass(frozen=True, slots=True)
class Signals:
    """Each (N,): one entry for each band of each satellite that both receivers measured."""

    satellites: Ints
    clocks: Ints  # signals with the same number share the receivers' delays: one band of one constellation
    wavelength_m: Floats
    iono_scale: Floats

    @property
    def on_first_band(self) -> Bools:
        return self.clocks < CLOCK_GROUPS

    @property
    def has_integer_ambiguity(self) -> Bools:
        """Receivers of different makes can disagree by half a cycle on a geostationary satellite."""
        return ~is_geostationary(self.satellites)


@dataclass(frozen=True, slots=True)
class BaselineDifferences:
    """The second receiver's measurements less the first's. Arrays are (T, N), with NaN for a missing measurement."""

    signals: Signals
    time_s: Floats  # (T,)
    code_m: Floats
    carrier_m: Floats
    clarity: Floats  # 1 for a clear signal, and less for one that is obstructed at either antenna
    direction_enu: Floats  # (T, N, 3) from the second antenna
    elevation_rad: Floats  # (T, N, 2) at each antenna

    def take(self, epochs: slice | Ints) -> "BaselineDifferences":
        arrays = self.time_s, self.code_m, self.carrier_m, self.clarity, self.direction_enu, self.elevation_rad
        return BaselineDifferences(self.signals, *(array[epochs] for array in arrays))

    def weight(self, measured_m: Floats) -> Floats:
        """The sine of the elevation times the clarity, and zero where there is no measurement."""
        return np.where(np.isfinite(measured_m), self.direction_enu[..., 2] * self.clarity, 0.0)


def common_epochs(first: Observations, second: Observations, most: int) -> tuple[Observations, Observations]:
    """Up to `most` epochs of the first with the nearest of the second, whose clock is set so that their tags agree.

    Receivers whose clocks run free need not measure at the same instants, which does not matter to fixed antennas.
    """
    if not len(second):
        return first.take(slice(0)), second
    first_s, second_s = nominal_time_s(first.time_s), nominal_time_s(second.time_s)
    nearest = np.searchsorted((second_s[1:] + second_s[:-1]) / 2, first_s)
    rows = np.flatnonzero(np.abs(second_s[nearest] - first_s) < _PAIRED_WITHIN_S)
    rows = rows[spread(len(rows), most)]
    return first.take(rows), second.take(nearest[rows]).with_clock_set_back(second_s[nearest[rows]] - first_s[rows])


def differences(
    pair: tuple[Observations, Observations], positions_m: Floats, store: EphemerisStore
) -> BaselineDifferences:
    """For common epochs and (2, 3) positions. Each receiver keeps its own exact time tags."""
    both = align(pair, RANGING_BANDS)
    satellites, tracks = both.satellites, _with_l2_in_common(dict(both.tracks), both.satellites)
    choice = store.choose(both.time_s, satellites)
    l1_m = np.where(choice.reason[:, None] == 0, tracks[Band.L1].code_m, np.nan)
    state = at_transmission(choice.table[:, :, None], both.tag_s, l1_m)
    range_m, direction = geometric_range(state.position_ecef_m, positions_m[:, None])
    local = direction @ np.swapaxes(enu_axes(positions_m), -1, -2)
    elevation_rad = np.arcsin(np.clip(local[..., 2], -1, 1))
    expected_m = range_m - state.clock_m + standard_tropo_m(positions_m, elevation_rad)
    expected_m[elevation_rad < _MASK_RAD] = np.nan

    codes_m, carriers_m, clarities = [], [], []
    for track in tracks.values():
        whole_cycles = (track.flags & CarrierFlag.HALF_CYCLE_UNKNOWN) == 0
        codes_m.append(np.diff(track.code_m - expected_m, axis=1)[:, 0])
        carriers_m.append(np.diff(np.where(whole_cycles, track.carrier_m, np.nan) - expected_m, axis=1)[:, 0])
        clarities.append(_clarity(np.where(np.isfinite(codes_m[-1])[:, None], track.cn0_dbhz, np.nan)))
    kept = np.flatnonzero(np.isfinite(np.hstack(codes_m)).any(0))
    band_numbers, columns = np.divmod(kept, len(satellites))
    signals = Signals(
        satellites[columns],
        CLOCK_GROUPS * band_numbers + clock_groups_of(satellites[columns]),
        np.hstack([wavelength_m(band, satellites) for band in tracks])[kept],
        np.hstack([iono_scale(satellites, band) for band in tracks])[kept],
    )
    code_m, carrier_m, clarity = (np.hstack(bands)[:, kept] for bands in (codes_m, carriers_m, clarities))
    direction_enu, elevation_rad = np.nan_to_num(local[:, 1, columns]), np.moveaxis(elevation_rad[..., columns], 1, 2)
    return BaselineDifferences(signals, both.time_s, code_m, carrier_m, clarity, direction_enu, elevation_rad)


def _with_l2_in_common(tracks: dict[Band, Track], satellites: Ints) -> dict[Band, Track]:
    """Many stations record only L2 P(Y), and cheap receivers only L2C. The two differ alike on all satellites."""
    same_frequency = wavelength_m(Band.L2, satellites) == wavelength_m(Band.L2P, satellites)
    civil, precise = (
        np.isfinite(tracks[band].carrier_m[..., same_frequency]).any((0, 2)) for band in (Band.L2, Band.L2P)
    )
    if civil.all() or precise.all():
        return tracks
    arrays = zip(tracks[Band.L2P].arrays(), tracks[Band.L2].arrays(), strict=True)
    return tracks | {
        Band.L2: Track(*(np.where(np.reshape(precise, (2, 1)) & same_frequency, *either) for either in arrays))
    }


def _clarity(cn0_dbhz: Floats) -> Floats:
    """(T, S) weights. A signal that is unusually weak at just one antenna is obstructed or diffracted there."""
    gap_db = cn0_dbhz[:, 1] - cn0_dbhz[:, 0]
    if not np.isfinite(gap_db).any():
        return np.ones(gap_db.shape)
    both_db = np.min(cn0_dbhz, axis=1)
    usual_db = np.median(gap_db[both_db >= np.nanquantile(both_db, 0.8)])
    return 1 / (1 + (np.nan_to_num(gap_db - usual_db) / _HALF_WEIGHT_LOSS_DB) ** 2)
