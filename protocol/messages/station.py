"""Station data: what seldom changes, repeated so that nothing depends on the broker's memory."""

import math
from dataclasses import asdict, fields
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from gbas_core.approach import Approach
from gbas_core.broadcast import Station
from gbas_core.geodesy import Position
from protocol.messages.base import Paced, Part
from protocol.topics import Kind

MAX_APPROACHES = 48


def _on_earth(position_ecef_m: Position) -> Position:
    if not 6.3e6 < math.hypot(*position_ecef_m) < 6.5e6:
        raise ValueError("the position is not near the Earth's surface")
    return position_ecef_m


Place = Annotated[Position, AfterValidator(_on_earth)]
Positive = Annotated[float, Field(gt=0, le=1e9)]
NotNegative = Annotated[float, Field(ge=0, le=1e9)]


class ApproachData(Part):
    name: Annotated[str, Field(max_length=200)]
    threshold_ecef_m: Place
    alignment_ecef_m: Place
    crossing_height_m: NotNegative
    glide_path_deg: Annotated[float, Field(gt=0, le=90)]
    course_width_m: Positive
    val_m: NotNegative
    lal_m: NotNegative
    decision_height_m: NotNegative | None = None
    mark_accuracy_m: NotNegative | None = None
    marked_at_s: Annotated[float, Field(ge=0, le=1e10)] | None = None
    marked_height_m: NotNegative = 0.0

    @model_validator(mode="after")
    def _has_a_direction(self) -> Self:
        if math.dist(self.threshold_ecef_m, self.alignment_ecef_m) < 1:
            raise ValueError("the threshold and the alignment point coincide")
        return self


class StationMessage(Paced):
    kind = Kind.STATION

    reference_ecef_m: Place
    smoothing_s: Positive
    sigma_vig_m_per_m: NotNegative
    refractivity: NotNegative
    refractivity_sigma: NotNegative
    scale_height_m: Positive
    max_distance_m: Positive
    ephemeris_decorrelation_m_per_m: NotNegative
    k_md_e: NotNegative
    approaches: Annotated[tuple[ApproachData, ...], Field(max_length=MAX_APPROACHES)]
    survey_accuracy_m: NotNegative | None = None
    antenna_shift_m: NotNegative = 0.0
    antenna_reach_m: NotNegative = 0.0
    virtual_distance_m: NotNegative = 0.0

    @classmethod
    def from_station(
        cls, station: Station, time_s: float, interval_s: float | None = None, playback_speed: float | None = None
    ) -> Self:
        return cls(time_s=time_s, interval_s=interval_s, playback_speed=playback_speed, **asdict(station))

    def to_station(self) -> Station:
        values = self.model_dump(include={item.name for item in fields(Station)})
        approaches = tuple(Approach(**approach) for approach in values.pop("approaches"))
        return Station(**values, approaches=approaches)
