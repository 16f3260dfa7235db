"""Single differences between two nearby receivers, as residuals about their assumed positions."""

from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Floats, Ints
from gbas_core.channels.alignment import align
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.geodesy import enu_axes
from gbas_core.gps_time import nominal_time_s
from gbas_core.observations import CarrierFlag, Observations
from gbas_core.orbits import at_transmission, geometric_range
from gbas_core.signals import Band, clock_groups_of, wavelength_m
from gbas_core.standalone import standard_tropo_m
from gbas_core.survey.thinning import spread

_MOST_EPOCHS = 240
_PAIRED_WITHIN_S = 0.99  # the satellites' clocks wander by millimetres in that time
_MASK_RAD = np.radians(12.0)
_HALF_WEIGHT_LOSS_DB = 2.0


@dataclass(frozen=True, slots=True)
class Carrier:
    """One signal of one constellation, whose satellites share an unknown phase at each epoch."""

    wavelength_m: float
    phase_rad: Floats  # (T, S)
    weight: Floats  # (T, S); zero where there is no measurement
    direction_enu: Floats  # (T, S, 3)


@dataclass(frozen=True, slots=True)
class BaselineDifferences:
    time_s: Floats
    groups: Ints
    direction_enu: Floats  # (T, S, 3)
    code_m: Floats  # (T, S) on L1
    code_weight: Floats
    carriers: list[Carrier]


def common_epochs(first: Observations, second: Observations) -> tuple[Observations, Observations]:
    """Each epoch of the first with the nearest of the second, whose clock is set so that their tags agree.

    Receivers whose clocks run free need not measure at the same instants, which does not matter to fixed antennas.
    """
    if not len(second):
        return first.take(slice(0)), second
    first_s, second_s = nominal_time_s(first.time_s), nominal_time_s(second.time_s)
    nearest = np.searchsorted((second_s[1:] + second_s[:-1]) / 2, first_s)
    rows = np.flatnonzero(np.abs(second_s[nearest] - first_s) < _PAIRED_WITHIN_S)
    rows = rows[spread(len(rows), _MOST_EPOCHS)]
    return first.take(rows), second.take(nearest[rows]).with_clock_set_back(second_s[nearest[rows]] - first_s[rows])


def differences(
    pair: tuple[Observations, Observations], positions_m: Floats, store: EphemerisStore
) -> BaselineDifferences:
    """The second minus the first, for common epochs and (2, 3) positions. Each keeps its own exact time tags."""
    both = align(pair, [band for band in Band if band == Band.L1 or any(band in one.tracks for one in pair)])
    choice = store.choose(both.time_s, both.satellites)
    code_m = np.where(choice.reason[:, None] == 0, both.tracks[Band.L1].code_m, np.nan)
    state = at_transmission(choice.table[:, :, None], both.tag_s, code_m)
    range_m, direction = geometric_range(state.position_ecef_m, positions_m[:, None])
    local = direction @ np.swapaxes(enu_axes(positions_m), -1, -2)
    elevation_rad = np.arcsin(np.clip(local[..., 2], -1, 1))
    expected_m = range_m - state.clock_m + standard_tropo_m(positions_m, elevation_rad)
    direction_enu, groups = np.nan_to_num(local[:, 1]), clock_groups_of(both.satellites)

    def difference(measured_m: Floats, band: Band) -> tuple[Floats, Floats]:
        residual_m = np.diff(measured_m - expected_m, axis=1)[:, 0]
        seen = np.isfinite(residual_m) & (elevation_rad[:, 1] > _MASK_RAD)
        weight = direction_enu[..., 2] * _obstruction_weight(
            np.where(seen[:, None], both.tracks[band].cn0_dbhz, np.nan)
        )
        return np.where(seen, residual_m, 0.0), np.where(seen, weight, 0.0)

    carriers = []
    for band, track in both.tracks.items():
        whole_cycles = (track.flags & CarrierFlag.HALF_CYCLE_UNKNOWN) == 0
        residual_m, weight = difference(np.where(whole_cycles, track.carrier_m, np.nan), band)
        for group in np.unique(groups):
            if (own := (groups == group) & weight.any(axis=0)).sum() > 1:
                length_m = float(wavelength_m(band, both.satellites[own])[0])
                phase_rad = 2 * np.pi * (residual_m[:, own] / length_m % 1)
                carriers.append(Carrier(length_m, phase_rad, weight[:, own], direction_enu[:, own]))
    return BaselineDifferences(both.time_s, groups, direction_enu, *difference(code_m, Band.L1), carriers)


def _obstruction_weight(cn0_dbhz: Floats) -> Floats:
    """(T, S) weights. A signal that is unusually weak at just one antenna is obstructed or diffracted there."""
    gap_db = cn0_dbhz[:, 1] - cn0_dbhz[:, 0]
    if not np.isfinite(gap_db).any():
        return np.ones(gap_db.shape)
    both_db = np.min(cn0_dbhz, axis=1)
    usual_db = np.median(gap_db[both_db >= np.nanquantile(both_db, 0.8)])
    return 1 / (1 + (np.nan_to_num(gap_db - usual_db) / _HALF_WEIGHT_LOSS_DB) ** 2)
