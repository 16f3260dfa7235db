"""The real pairs with another path, an ionosphere gradient or slips laid over them, and replayed by the command.

A `path` is a function of the seconds since the rover's first epoch, (T,), that gives (T, 3) metres east, north and up.
"""

from dataclasses import replace
from datetime import datetime

import numpy as np

from gbas_core.atmosphere import obliquity, standard_tropo_m
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.geodesy import azimuth_elevation_rad, enu_axes, to_enu_m, to_geodetic
from gbas_core.gps_time import nominal_time_s, to_week
from gbas_core.observations import CarrierFlag
from gbas_core.orbits import at_transmission, geometric_range
from gbas_core.signals import LIGHT_M_S, SLOTS, Band, iono_ratio, systems_of, wavelength_m
from gbas_formats.rinex.writing import Contents, Installation, navigation_lines, observation_lines
from gbas_formats.tables.epochs_csv import read_epochs
from tests.support.disturbed import with_added
from tests.support.replays import summary, xyz


def elapsed_s(pair, observations=None):
    return nominal_time_s((observations or pair.rover).time_s) - nominal_time_s(pair.rover.time_s[0])


def rover_epochs(pair, kept):
    """With these of the rover's epochs alone: a slice, or a flag for each."""
    return replace(pair, rover=pair.rover.take(kept), rover_ecef_m=pair.rover_ecef_m[kept])


def shortened(pair, seconds):
    pair = rover_epochs(pair, elapsed_s(pair) < seconds)
    return replace(pair, base=pair.base.take(elapsed_s(pair, pair.base) < seconds))


def thinned(pair, interval_s):
    """Both receivers at a slower rate. A loss of lock between the epochs that are kept stays flagged."""

    def thin(observations):
        kept = nominal_time_s(observations.time_s) % interval_s == 0
        tracks = {}
        for band, track in observations.tracks.items():
            losses = np.cumsum((track.flags & CarrierFlag.LOST_LOCK > 0) | np.isnan(track.carrier_m), 0)[kept]
            lost = (np.diff(losses, axis=0, prepend=0) > 0).astype(np.uint8)
            tracks[band] = replace(observations.take(kept).tracks[band], flags=track.flags[kept] | lost)
        return kept, replace(observations.take(kept), tracks=tracks)

    kept, rover = thin(pair.rover)
    return replace(pair, base=thin(pair.base)[1], rover=rover, rover_ecef_m=pair.rover_ecef_m[kept])


def on_l1_alone(pair):
    return replace(pair, rover=replace(pair.rover, tracks={Band.L1: pair.rover.tracks[Band.L1]}))


def seen_from(pair, observations, antenna_ecef_m, extra_flight_m=0.0):
    """(T, S) each: the range through a standard troposphere, and the elevation. NaN without an ephemeris."""
    store = EphemerisStore()
    store.add(pair.ephemerides)
    table = store.choose(nominal_time_s(observations.time_s), observations.satellites).table
    code_m = observations.tracks[Band.L1].code_m + extra_flight_m
    satellite_m = at_transmission(table, observations.time_s[:, None], code_m).position_ecef_m
    antenna_ecef_m = np.broadcast_to(antenna_ecef_m, (len(observations), 3))
    range_m, direction = geometric_range(satellite_m, antenna_ecef_m[:, None])
    elevation_rad = azimuth_elevation_rad(direction @ enu_axes(antenna_ecef_m).swapaxes(1, 2))[1]
    return range_m + standard_tropo_m(elevation_rad, to_geodetic(antenna_ecef_m)[2][:, None]), elevation_rad


def moved(pair, path, doppler=True):
    """The rover's measurements as they would be along a path from where it was. Without `doppler`, that stays."""

    def longer_m(ahead_s=0.0):
        there_m = pair.rover_ecef_m + path(elapsed_s(pair) + ahead_s) @ enu_axes(pair.truth["base_ecef_m"])
        first_m = seen_from(pair, pair.rover, there_m)[0] - here_m
        return seen_from(pair, pair.rover, there_m, first_m)[0] - here_m, there_m

    here_m = seen_from(pair, pair.rover, pair.rover_ecef_m)[0]
    change_m, there_m = longer_m()
    rover = with_added(pair.rover, lambda _: change_m, lambda _: change_m)
    if doppler:
        rate_m_s = (longer_m(0.01)[0] - longer_m(-0.01)[0]) / 0.02
        # The lines of sight turn, which changes the rate at a place far from the first even at rest.
        still_m = np.diff(change_m, axis=0) - 0.5 * (rate_m_s[1:] + rate_m_s[:-1]) * np.diff(rover.time_s)[:, None]
        turning_m_s = np.ma.median(np.ma.masked_invalid(still_m / np.diff(rover.time_s)[:, None]), 0).filled(0.0)
        tracks = {
            band: replace(track, range_rate_m_s=track.range_rate_m_s + rate_m_s + turning_m_s)
            for band, track in rover.tracks.items()
        }
        rover = replace(rover, tracks=tracks)
    return replace(pair, rover=rover, rover_ecef_m=there_m)


def with_false_position(pair, system, path, carrier=True):
    """One constellation's ranges in the rover fit this path, while the antenna stays where it was."""
    code_m, true_m = (one.rover.tracks[Band.L1].code_m for one in (moved(pair, path), pair))
    error_m = np.nan_to_num(code_m - true_m) * (systems_of(pair.rover.satellites) == system)
    return replace(pair, rover=with_added(pair.rover, lambda _: error_m, lambda _: carrier * error_m))


def standing_at(east_m, north_m=0.0, up_m=0.0, from_s=-np.inf, until_s=np.inf):
    """The path that is this far off between two times."""
    return lambda seconds: np.outer((from_s <= seconds) & (seconds < until_s), (east_m, north_m, up_m))


def with_gradient(pair, mm_per_km, satellites=range(SLOTS), speed_m_s=0.0, width_m=np.inf, edge_m=0.0):
    """A vertical delay that rises eastwards over `width_m`, from an edge that starts `edge_m` east of the base.

    The edge moves east at `speed_m_s`. With the default width the slope has no edge, and lies over both receivers.
    """

    def delayed(observations, antenna_ecef_m):
        east_m = to_enu_m(np.atleast_2d(antenna_ecef_m), pair.truth["base_ecef_m"])[:, 0]
        inside_m = east_m - edge_m - speed_m_s * elapsed_s(pair, observations)
        vertical_m = 1e-6 * mm_per_km * (inside_m.clip(0, width_m) if np.isfinite(width_m) else inside_m)
        slant_m = vertical_m[:, None] * np.nan_to_num(obliquity(seen_from(pair, observations, antenna_ecef_m)[1]))
        slant_m = slant_m * np.isin(observations.satellites, list(satellites))
        delay_m = {band: slant_m * iono_ratio(band, observations.satellites) for band in observations.tracks}
        return with_added(observations, delay_m.get, lambda band: -delay_m[band])

    base = delayed(pair.base, np.array(pair.truth["base_ecef_m"]))
    return replace(pair, base=base, rover=delayed(pair.rover, pair.rover_ecef_m))


def with_slips(pair, at_s, seed, satellites=range(SLOTS), most_cycles=2, end="rover"):
    """Unflagged slips of a random whole number of cycles, on each band of these satellites."""
    observations, random = getattr(pair, end), np.random.default_rng(seed)
    slots = observations.satellites
    slipped = (elapsed_s(pair, observations)[:, None] >= at_s) & np.isin(slots, list(satellites))
    slip_m = {
        band: slipped * random.integers(-most_cycles, most_cycles + 1, len(slots)) * wavelength_m(band, slots)
        for band in observations.tracks
    }
    return replace(pair, **{end: with_added(observations, lambda _: 0, slip_m.get)})


def with_rover_clock(pair, ahead_s):
    """The same measurements from a receiver whose clock is ahead: later tags, and ranges longer by as much."""
    rover = with_added(pair.rover, lambda _: LIGHT_M_S * ahead_s, lambda _: LIGHT_M_S * ahead_s)
    return replace(pair, rover=replace(rover, time_s=rover.time_s + ahead_s))


def replayed(pair, folder, *options, true_time_s=None):
    """The summary and the epochs of `gbas replay`, with the pair written as RINEX."""
    folder.mkdir(exist_ok=True)
    written = datetime(2020, 1, 1)
    for name, block in (("base", pair.base), ("rover", pair.rover)):
        lines = observation_lines([block], Contents([block]), Installation(marker=name), written)
        (folder / f"{name}.rnx").write_text("".join(lines))
    (folder / "nav.rnx").write_text("".join(navigation_lines(pair.ephemerides, written)))
    times = to_week(nominal_time_s(pair.rover.time_s) if true_time_s is None else true_time_s)
    truth = np.column_stack((*times, pair.rover_ecef_m))[np.isfinite(pair.rover_ecef_m[:, 0])]
    np.savetxt(folder / "truth.csv", truth, "%d,%.6f,%.4f,%.4f,%.4f", header="gps_week,tow_s,x_m,y_m,z_m", comments="")
    files = {"ground": "base.rnx", "air": "rover.rnx", "nav": "nav.rnx", "truth": "truth.csv", "out": "out"}
    words = [f"--{option}={folder / name}" for option, name in files.items()]
    result = summary("replay", *words, f"--ground-at={xyz(pair.truth['base_ecef_m'])}", "--no-report", *options)
    return result, read_epochs(folder / "out" / "epochs.csv")


def stretch(pair, from_s, until_s):
    """Both receivers start cold at `from_s`."""
    base_s, rover_s = elapsed_s(pair, pair.base), elapsed_s(pair)
    kept = rover_epochs(pair, (from_s <= rover_s) & (rover_s < until_s))
    return replace(kept, base=pair.base.take((from_s <= base_s) & (base_s < until_s)))


def flown_out(pair, from_s=420, for_s=700, east_m=5000, mm_per_km=850):
    """The rover flies out and back, while a vertical gradient on every satellite rises over two minutes."""

    def path(seconds):
        return np.outer(np.sin(np.pi * np.clip((seconds - from_s) / for_s, 0, 1)) ** 2, (east_m, 0, 0))

    calm = moved(pair, path)
    stormy, risen = with_gradient(calm, mm_per_km).rover, np.clip((elapsed_s(pair) - from_s) / 120, 0, 1)[:, None]

    def added(name):
        return lambda band: risen * (getattr(stormy.tracks[band], name) - getattr(calm.rover.tracks[band], name))

    return replace(calm, rover=with_added(calm.rover, added("code_m"), added("carrier_m")))
