"""The [[approaches]] of a site file: each leads to a runway or to a pad."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from gbas_core.approach import NARROWEST_RUNWAY_COURSE_M, Approach
from gbas_core.broadcast import Station
from gbas_core.geodesy import Position, from_enu_m, to_enu_m
from gbas_formats.settings.fields import Name
from gbas_formats.settings.toml import Settings
from lgf_service.marks import POINTS, ApproachPoint, StationSurvey, same_position

_PAD_DEFAULTS = {"crossing_height_m": 0.0, "glide_path_deg": 90.0, "course_width_m": 2.5}
_SHORTEST_RUNWAY_M, _SHORTEST_PAD_COURSE_M, _LONGEST_M = 100.0, 1.0, 10_000.0
_NORTH_M = (0.0, 100.0, 0.0)


class FinalApproach(Settings):
    name: Name
    threshold: ApproachPoint | None = None
    pad: ApproachPoint | None = None  # a threshold with other defaults
    alignment: ApproachPoint | None = None
    crossing_height_m: Annotated[float, Field(ge=0, le=100)] = Approach.crossing_height_m
    glide_path_deg: Annotated[float, Field(ge=1, le=90)] = Approach.glide_path_deg
    course_width_m: Annotated[float, Field(ge=0.25, le=143.75)] = Approach.course_width_m
    val_m: Annotated[float, Field(ge=0.1, le=25.4)] = Approach.val_m
    lal_m: Annotated[float, Field(ge=0.2, le=50.8)] = Approach.lal_m
    decision_height_m: Annotated[float, Field(ge=0.5, le=1000)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _pad_defaults(cls, values: Any) -> Any:
        return _PAD_DEFAULTS | values if isinstance(values, dict) and values.get("pad") is not None else values

    @model_validator(mode="after")
    def _can_be_flown(self) -> Self:
        if self.threshold and self.pad:
            raise ValueError("it has both a threshold and a pad. Keep one, or make two approaches of them")
        if not (self.threshold or self.pad):
            raise ValueError("threshold is missing. Add it or a pad, or stand there and run `gbas mark`")
        if self.alignment is None and self.glide_path_deg < 90:
            raise ValueError(
                "alignment is missing, and only a vertical approach needs none. Add a point further along the course, "
                "or stand there and run `gbas mark alignment`"
            )
        approach = self.approach()
        # Horizontally, because a point straight above the threshold gives no course.
        length_m = math.hypot(*to_enu_m(np.array(approach.alignment_ecef_m), approach.threshold_ecef_m)[:2])
        least_m = _SHORTEST_PAD_COURSE_M if approach.to_pad else _SHORTEST_RUNWAY_M
        if not least_m <= length_m <= _LONGEST_M:
            raise ValueError(
                f"{'pad' if self.pad else 'threshold'} and alignment are {length_m:.0f} m apart, not {least_m:.0f} to "
                f"{_LONGEST_M:.0f} m. The alignment point is on the centre line at the runway's far end. It may be "
                f"nearer to a pad, whose course_width_m is below {NARROWEST_RUNWAY_COURSE_M:g}"
            )
        return self

    def approach(self, survey: StationSurvey | None = None) -> Approach:
        """Its marks follow the station's survey. Without one, the points are taken as they are written."""
        end = self.threshold or self.pad
        assert end is not None

        def located(point: ApproachPoint) -> tuple[Position, float | None]:
            return point.located(survey) if survey else (point.position_ecef_m, point.mark_accuracy_m)

        end_m, end_accuracy_m = located(end)
        x_m, y_m, z_m = from_enu_m(_NORTH_M, end_m).round(4).tolist()
        far_m, far_accuracy_m = located(self.alignment) if self.alignment else ((x_m, y_m, z_m), None)
        approach = Approach(
            threshold_ecef_m=end_m,
            alignment_ecef_m=far_m,
            mark_accuracy_m=end_accuracy_m,
            marked_at_s=end.marked_gps_s,
            marked_height_m=end.antenna_height_m,
            **self.model_dump(exclude=set(POINTS)),
        )
        marks_m = [bound_m for bound_m in (end_accuracy_m, far_accuracy_m) if bound_m is not None]
        if approach.to_pad or not marks_m:
            return approach
        # A runway's course rests on both points, and a typed one does not share the survey's error.
        typed_m = survey.bound_m if survey and len(marks_m) == 1 else 0.0
        return replace(approach, mark_accuracy_m=max(*marks_m, typed_m))


@dataclass(frozen=True, slots=True)
class FileApproach:
    """An approach from a site file, to be flown with a station that may have another survey than that file's."""

    settings: FinalApproach
    survey: StationSurvey

    @property
    def name(self) -> str:
        return self.settings.name

    def at(self, station: Station) -> Approach:
        end = self.settings.threshold or self.settings.pad
        assert end is not None
        # Only the mean of the station's antennas is known: it is the file's present one, the mark's, or neither.
        for antennas_m in (self.survey.antennas_ecef_m, [(x, y, z) for x, y, z in end.station_ecef_m]):
            if antennas_m and same_position(np.mean(antennas_m, axis=0), station.reference_ecef_m):
                return self.settings.approach(StationSurvey(tuple(antennas_m), self.survey.accuracy_m))
        return self.settings.approach(StationSurvey((), station.survey_accuracy_m or 0.0))


def check_approaches(approaches: Sequence[Approach], station_ecef_m: Position, max_distance_m: float) -> None:
    """Raises ValueError."""
    names = [approach.name for approach in approaches]
    for approach in approaches:
        if names.count(approach.name) > 1:
            raise ValueError(f"two approaches are named {approach.name!r}. Rename one")
        away_m = math.dist(approach.threshold_ecef_m, station_ecef_m)
        if away_m > max_distance_m:
            raise ValueError(
                f"the threshold of approach {approach.name!r} is {away_m / 1000:.1f} km from the receivers, beyond "
                "station.max_distance_m. Check its position, and the order of latitude and longitude"
            )
