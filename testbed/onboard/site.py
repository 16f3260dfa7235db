"""The one-receiver site that an aircraft's `[base]` stands for, and the frame that its position gives."""

import math
from typing import Annotated, Any

from pydantic import Field

from airborne_client.aircraft import Aircraft, BaseReceiver
from gbas_core.broadcast import Station
from gbas_core.geodesy import Position
from gbas_formats.decoding.station import Placement, StationFacts
from gbas_formats.settings.toml import Settings, validate
from lgf_service.approaches import FinalApproach
from lgf_service.engine.position import UNKNOWN_M
from lgf_service.marks import POINTS, UNSTATED_ACCURACY_M, same_position
from lgf_service.site import Site
from lgf_service.virtual import virtual_text

_SHARED = {"nav", "speed", "mask_deg", "systems", "smoothing_s", "recording"}
_SAME_FRAME_M = 0.1


class _Approaches(Settings):
    approaches: Annotated[list[FinalApproach], Field(max_length=48)]


def approaches_of(aircraft: Aircraft) -> list[FinalApproach]:
    return validate({"approaches": aircraft.approaches}, _Approaches, str(aircraft.path)).approaches


def site_at(aircraft: Aircraft, base: BaseReceiver, placement: Placement, is_virtual: bool) -> Site:
    """Raises InputError for a position that is off the ground, or far from an approach."""
    receiver = base.model_dump(exclude_none=True)
    if not base.is_given:
        receiver["ecef_m"] = list(placement.position_ecef_m)
    if placement.running_fix:  # no accuracy that was stated can hold for one sample of a wandering position
        receiver.pop("survey_accuracy_m", None)
    approaches = [one.model_dump(exclude_none=True) for one in approaches_of(aircraft)]
    for point in (approach[name] for approach in approaches for name in POINTS if name in approach):
        _untie_from_another_base(point, placement.position_ecef_m, is_virtual)
    tables = aircraft.model_dump(include=_SHARED, exclude_none=True)
    tables |= {"name": aircraft.station, "receivers": [receiver], "approaches": approaches}
    return validate(tables, Site, f"{aircraft.path}, with the base where it is").read_from(aircraft.path)


def _untie_from_another_base(point: dict[str, Any], base_ecef_m: Position, is_virtual: bool) -> None:
    """A site's marks follow its new survey. A base at other coordinates has more likely been set up elsewhere.

    The mark then stays where it is, and its bound includes the errors of both positions. Two positions of a physical
    base cannot both define the frame, so an accuracy of 0 no longer counts. A network's virtual stations share one.
    """
    if any(not same_position(then_m, base_ecef_m) for then_m in point["station_ecef_m"]):
        then_m = point.get("station_accuracy_m")
        is_known = then_m is not None and (then_m > 0 or is_virtual)
        point |= {"station_ecef_m": [], "station_accuracy_m": then_m if is_known else UNSTATED_ACCURACY_M}


def frame_shift_m(base: BaseReceiver, placement: Placement, facts: StationFacts) -> float:
    """How far the position that the base states is from the one given for it. Zero where that does not matter."""
    apart_m = math.dist(facts.stated_ecef_m or placement.position_ecef_m, placement.position_ecef_m)
    return apart_m if base.is_given and apart_m > _SAME_FRAME_M else 0.0


def frame_text(base: BaseReceiver, placement: Placement, station: Station, facts: StationFacts) -> str:
    """What the aircraft's coordinates rest on, and how much of that the protection levels cover."""
    origin = "the base's position as given" if base.is_given else "the position that the base states"
    if placement.running_fix:
        origin = "one of the running fixes that the base states"
    bound_m = station.survey_accuracy_m or 0.0
    if base.survey_accuracy_m is None or placement.running_fix:
        size = f", {bound_m:.1f} m," if bound_m < UNKNOWN_M else ""
        cover = f"Its own fixes bound its error{size} and the levels include that, except towards a marked pad."
    elif bound_m:
        cover = f"The levels include its survey_accuracy_m, {bound_m:g} m."
    else:
        cover = "That defines the frame: the levels leave its error out."
    text = f"Relative to {origin}. {cover}"
    if station.virtual_distance_m:
        text += f" {virtual_text(station.virtual_distance_m)}"
    if apart_m := frame_shift_m(base, placement, facts):
        text += f" The base states a position {apart_m:.1f} m from it, which shifts other RTK fixes by as much."
    return text
