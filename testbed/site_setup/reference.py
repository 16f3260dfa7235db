"""A site's first antenna from a nearby reference station: the station's own position, and the baseline from it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gbas_core.arrays import Floats
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.errors import InputError
from gbas_core.geodesy import as_position, to_enu_m
from gbas_core.gps_time import to_utc
from gbas_core.observations import Observations
from gbas_core.survey.absolute import CodePosition
from gbas_core.survey.baseline import Baseline, Move, solve_baseline
from gbas_formats.tables.ppp_results import PHASE_CENTRE_SIGMA_ENU_M, KnownPosition
from gbas_formats.typed_values import duration_text
from testbed.site_setup.own_fix import contradicts, own_fix
from testbed.site_setup.sampling import Sample
from testbed.site_setup.stated_position import StatedPosition

_FARTHEST_M = 100_000.0
_SAME_POSITION_M = 0.1
_GIVE_POSITION = "Give its antenna's published position as --reference-at=X,Y,Z."


@dataclass(frozen=True, slots=True)
class Reference:
    """A station, and what the user has said of its position."""

    sample: Sample
    at_ecef_m: tuple[float, float, float] | None = None
    accuracy_m: float | None = None


@dataclass(frozen=True, slots=True)
class Tie:
    source: str
    station: KnownPosition
    baseline: Baseline
    virtual_distance_m: float
    frame: str  # where the station's position came from, and how much of its error the bounds cover

    @property
    def antenna(self) -> KnownPosition:
        baseline, away = self.baseline, _apart(self.station.position_ecef_m, self.baseline.position_ecef_m)
        origin = (
            f"a {'virtual ' * bool(self.virtual_distance_m)}reference {away} away, by {duration_text(baseline.span_s)} "
            f"with {'fixed' if baseline.fixed else 'float'} ambiguities"
        )
        sigma_m = np.hypot(baseline.sigma_enu_m, self.station.sigma_enu_m)
        return KnownPosition(origin, baseline.position_ecef_m, sigma_m, self.station.warnings)


def tie_to(reference: Reference, name: str, measured: Observations, own: CodePosition, store: EphemerisStore) -> Tie:
    """`name`, `measured` and `own` are of the site's first antenna."""
    source, theirs = reference.sample.source, reference.sample.thinner.observations()
    apart = (
        f"{name} ({_period(measured)}) and the reference {source.address} ({_period(theirs)}) have too little time "
        "with satellites in common. Give the reference's measurements of the same time, for 15 minutes or more."
    )
    if theirs.time_s[-1] < measured.time_s[0] or measured.time_s[-1] < theirs.time_s[0]:
        raise InputError(apart)
    station, frame = _station_position(reference, own_fix(source.address, theirs, store))
    if (distance_m := math.dist(station.position_ecef_m, own.position_ecef_m)) > _FARTHEST_M:
        raise InputError(
            f"The reference {source.address} is {distance_m / 1e3:.0f} km from {name}. Choose a station within "
            f"{_FARTHEST_M / 1e3:g} km, or use a PPP service and --ppp."
        )
    virtual_m = source.facts.station.virtual_distance_m(as_position(station.position_ecef_m))
    found = solve_baseline(
        (theirs, measured), np.stack((station.position_ecef_m, own.position_ecef_m)), store, virtual_m
    )
    if found is None:
        raise InputError(apart)
    if isinstance(found, Move):
        raise InputError(
            f"{name} and the reference {source.address} differ by {found.length_m:.2f} m before and after about "
            f"{to_utc(found.time_s):%H:%M:%S} UTC. One antenna has moved, or its sky is badly obstructed. "
            "Measure again with both antennas fixed and in the open."
        )
    return Tie(source.address, station, found, virtual_m, frame)


def _station_position(reference: Reference, own: CodePosition) -> tuple[KnownPosition, str]:
    """The position with the part of its error that the bounds cover, and the same in words."""
    name, facts = reference.sample.source.address, reference.sample.source.facts
    stated = StatedPosition.of(facts)
    if reference.at_ecef_m:
        station = KnownPosition.within("--reference-at", np.array(reference.at_ecef_m), reference.accuracy_m or 0.0)
        if contradicts(own, station.position_ecef_m):
            raise InputError(
                f"--reference-at is {_apart(station.position_ecef_m, own.position_ecef_m)} from where {name} finds "
                "itself. Check that it is the reference antenna's position, with an ellipsoidal height."
            )
        if mistake := facts.marker_mistaken(reference.at_ecef_m):
            station.warnings.append(f"--reference-at: {mistake}")
        text = "The result is in the frame of --reference-at, which is taken for the antenna's phase centre. "
        if stated and math.dist(station.position_ecef_m, stated.position_ecef_m) > _SAME_POSITION_M:
            text += f"The reference states {stated}, {_apart(station.position_ecef_m, stated.position_ecef_m)} away. "
        return station, text + _coverage(reference.accuracy_m)
    if stated is None:
        raise InputError(f"The reference {name} states no position. {_GIVE_POSITION}")
    if contradicts(own, stated.position_ecef_m):
        apart = _apart(stated.position_ecef_m, own.position_ecef_m)
        raise InputError(f"The reference {name} states {stated}, but finds itself {apart} from there. {_GIVE_POSITION}")
    return _as_stated(stated, own, reference.accuracy_m)


def _as_stated(stated: StatedPosition, own: CodePosition, accuracy_m: float | None) -> tuple[KnownPosition, str]:
    off_m = math.dist(stated.position_ecef_m, own.position_ecef_m)
    text = f"The reference states {stated}, {off_m:.1f} m from its own fix, and the result is in that frame. "
    # No bound that a user gives can hold for one sample of a running fix.
    if stated.is_running_fix or (accuracy_m is None and stated.doubt(own)):
        sigma_m = np.abs(to_enu_m(stated.position_ecef_m, own.position_ecef_m)) / 2 + own.sigma_enu_m
        text += f"The bounds trust it only as far as that fix confirms it, since {stated.doubt(own)}. {_GIVE_POSITION}"
        text += "" if stated.is_running_fix else " If it is that one, give its bound as --reference-accuracy instead."
        return KnownPosition(str(stated), stated.position_ecef_m, sigma_m), text
    station = KnownPosition.within(str(stated), stated.position_ecef_m, accuracy_m or 0.0)
    text += f"A national frame can lie a metre or two from the satellites'. {_coverage(accuracy_m)}"
    if accuracy_m == 0:
        return station, text
    text += " Stations state their antenna's base, so the bounds allow 10 cm for the height of its phase centre."
    return replace(station, sigma_enu_m=np.hypot(station.sigma_enu_m, PHASE_CENTRE_SIGMA_ENU_M)), text


def _coverage(accuracy_m: float | None) -> str:
    if accuracy_m:
        return f"The bounds include {accuracy_m:g} m for the error of the reference's position."
    return "Any error in the reference's position passes to the result. To bound it too, give --reference-accuracy."


def _apart(one_ecef_m: Floats, other_ecef_m: Floats) -> str:
    apart_m = math.dist(one_ecef_m, other_ecef_m)
    return f"{apart_m:.1f} m" if apart_m < 1000 else f"{apart_m / 1e3:.1f} km"


def _period(observations: Observations) -> str:
    first, last = (to_utc(float(time_s)) for time_s in observations.time_s[[0, -1]])
    return f"{first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} UTC"
