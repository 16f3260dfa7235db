"""A station and its approaches as the fields of Types 2 and 4, and back."""

import math
import re
from collections.abc import Sequence

from gbas_core.approach import Approach
from gbas_core.broadcast import Station
from gbas_core.geodesy import Position, as_position, azimuth_elevation_rad, enu_axes, to_ecef_m, to_geodetic
from protocol.vdb import layouts
from protocol.vdb.bits import Values, VdbError

_PATH_NAME = re.compile("[A-Za-z0-9]{1,4}")
_RUNWAY_NAME = re.compile("(0[1-9]|[12][0-9]|3[0-6])([LCR]?)")
_SHORTEST_RUNWAY_M = 1.0


def _place(position_ecef_m: Position) -> Values:
    latitude_rad, longitude_rad, height_m = map(float, to_geodetic(position_ecef_m))
    return {
        "latitude_deg": math.degrees(latitude_rad),
        "longitude_deg": math.degrees(longitude_rad),
        "height_m": height_m,
    }


def _position_ecef_m(place: Values, north_arcsec: float = 0.0, east_arcsec: float = 0.0) -> Position:
    latitude_deg, longitude_deg = (
        place["latitude_deg"] + north_arcsec / 3600,
        place["longitude_deg"] + east_arcsec / 3600,
    )
    return as_position(to_ecef_m(math.radians(latitude_deg), math.radians(longitude_deg), place["height_m"]))


def station_fields(station: Station, installed: int) -> Values:
    """Type 2, as a station without screening sends it."""
    bounds = {
        "number": 1,
        "rsds": None,
        "max_distance_km": station.max_distance_m / 1000,
        "k_md_e_gps_positioning": station.k_md_e,
        "k_md_e_gps_approach": station.k_md_e,
        "k_md_e_glonass_positioning": 0,
        "k_md_e_glonass_approach": 0,
    }
    return _place(station.reference_ecef_m) | {
        "reference_receivers": installed if installed > 1 else None,
        "accuracy_designator": "A",  # the weakest; aircraft go by each satellite's sigma
        "gcid": layouts.NO_INTEGRITY_CLAIM,
        "magnetic_variation_deg": None,
        "sigma_vig_mm_per_km": station.sigma_vig_m_per_m * 1e6,
        "refractivity": station.refractivity,
        "scale_height_m": station.scale_height_m,
        "refractivity_sigma": station.refractivity_sigma,
        "additional": [bounds],
    }


def to_station(fields: Values, decorrelation_m_per_m: float, approaches: tuple[Approach, ...]) -> Station:
    """Without additional block 1, the distance limit and K_md_e keep their defaults."""
    if not fields["scale_height_m"]:
        raise VdbError("the troposphere's scale height is zero")
    bounds: Values = {}
    if fields["additional"]:
        first = fields["additional"][0]
        bounds = {
            "max_distance_m": 1000 * (first["max_distance_km"] or math.inf),
            "k_md_e": first["k_md_e_gps_approach"],
        }
    return Station(
        reference_ecef_m=_position_ecef_m(fields),
        smoothing_s=layouts.TYPE_1_SMOOTHING_S,
        sigma_vig_m_per_m=fields["sigma_vig_mm_per_km"] / 1e6,
        refractivity=fields["refractivity"],
        refractivity_sigma=fields["refractivity_sigma"],
        scale_height_m=fields["scale_height_m"],
        ephemeris_decorrelation_m_per_m=decorrelation_m_per_m,
        approaches=approaches,
        **bounds,
    )


def approach_fields(approaches: Sequence[Approach], airport: str) -> list[Values]:
    """Type 4's data sets. A name that does not fit is replaced, never cut: a cut one could be another runway's.

    Pads are left out: the format has no narrow course, and its users would fly one as a runway.
    """
    approaches = [one for one in approaches if not one.to_pad]
    paths = [
        one.name.upper() if _PATH_NAME.fullmatch(one.name) else f"A{number:02d}"
        for number, one in enumerate(approaches, 1)
    ]
    for path in paths:
        if paths.count(path) > 1:
            raise VdbError(f"two approaches would both be sent as {path!r}")
    return [
        _segment(approach, path) | {"airport": airport, "rpds": selector}
        for selector, (approach, path) in enumerate(zip(approaches, paths, strict=True))
    ]


def _segment(approach: Approach, path: str) -> Values:
    threshold, alignment = _place(approach.threshold_ecef_m), _place(approach.alignment_ecef_m)
    north_deg, east_deg = (alignment[name] - threshold[name] for name in ("latitude_deg", "longitude_deg"))
    heading_rad = float(azimuth_elevation_rad(enu_axes(approach.threshold_ecef_m) @ approach.axes[0])[0])
    named = _RUNWAY_NAME.fullmatch(path)
    return threshold | {
        "operation": layouts.STRAIGHT_IN,
        "sbas_provider": 14,  # for GBAS only
        "runway": int(named[1]) if named else round(math.degrees(heading_rad) / 10) or 36,
        "runway_letter": named[2] if named else "",
        "performance": 1,  # CAT I
        "route": "",
        "path": path,
        "fpap_latitude_offset_arcsec": 3600 * north_deg,
        "fpap_longitude_offset_arcsec": 3600 * math.remainder(east_deg, 360),
        "tch_m": approach.crossing_height_m,
        "tch_unit": "m",
        "glide_path_deg": approach.glide_path_deg,
        "course_width_m": approach.course_width_m,
        "length_offset_m": None,
        "val_m": approach.val_m,
        "lal_m": approach.lal_m,
    }


def to_approach(fields: Values) -> Approach | None:
    """None for one that is marked "do not use", or that is no straight path down to a runway."""
    threshold_m = _position_ecef_m(fields)
    alignment_m = _position_ecef_m(
        fields, fields["fpap_latitude_offset_arcsec"], fields["fpap_longitude_offset_arcsec"]
    )
    straight = fields["operation"] == layouts.STRAIGHT_IN and math.dist(threshold_m, alignment_m) >= _SHORTEST_RUNWAY_M
    if not (straight and 0 < fields["glide_path_deg"] < 90 and fields["val_m"] and fields["lal_m"]):
        return None
    return Approach(
        name=fields["path"],
        threshold_ecef_m=threshold_m,
        alignment_ecef_m=alignment_m,
        crossing_height_m=fields["tch_m"],
        glide_path_deg=fields["glide_path_deg"],
        course_width_m=fields["course_width_m"],
        val_m=fields["val_m"],
        lal_m=fields["lal_m"],
    )
