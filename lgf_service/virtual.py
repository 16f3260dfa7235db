"""A station whose measurements a network computes, for a place where there is no antenna."""

from dataclasses import replace

from gbas_core.errors import InputError
from lgf_service.engine.settings import GroundSettings


def check_virtual(distance_m: float, screened: bool, vdb: bool) -> None:
    """Screening and VDB messages both take the distance from the reference point for the whole baseline."""
    if distance_m and (screened or vdb):
        raise InputError(
            f"The station is virtual, and {'screening' if screened else 'VDB messages'} cannot allow for the distance "
            f"to its real antennas. Remove {'[screening]' if screened else 'vdb_id'}, or choose a physical station."
        )


def with_virtual_distance(settings: GroundSettings, distance_m: float) -> GroundSettings:
    return replace(settings, station=replace(settings.station, virtual_distance_m=distance_m))


def virtual_text(distance_m: float) -> str:
    return f"The base is virtual, so the levels allow for real antennas {distance_m / 1e3:g} km further away."
