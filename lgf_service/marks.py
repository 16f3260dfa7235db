"""Points that `gbas mark` measured through the station's corrections.

Such a point has the same error as the station's survey, so it is known well relative to the antennas and no better than
they are in absolute terms. It records the survey that it was measured in, and follows any later one.
"""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from gbas_core.arrays import Floats
from gbas_core.geodesy import Position, length
from gbas_core.gps_time import from_utc
from gbas_formats.settings.fields import Place

POINTS = ("threshold", "pad", "alignment")
# The largest error that a station's own fixes let pass, on one frequency. It stands in for a bound that is not stated.
UNSTATED_ACCURACY_M = 25.0
_SAME_OFFSET_M = 0.1  # two carrier surveys of one pair of antennas agree within this
_SAME_POSITION_M = 0.005

# Release 0.2 stored a mark as a bare position, with its time and protection levels in a comment.
_COMMENTED_MARK = re.compile(
    r"^[ \t]*+\w++ = \{ ecef_m = \[([-\d., ]{1,80})\] \}[ \t]*+"
    r"# marked ([-\d: ]{19}) UTC, VPL ([\d.]{1,9}) m, LPL ([\d.]{1,9}) m",
    re.MULTILINE,
)
_REPLACED_POSITION = re.compile(r"^# was: [ \t]*+(ecef_m|latitude_deg)", re.MULTILINE)

Bound = Annotated[float, Field(ge=0, le=10_000)]
Coordinate = Annotated[float, Field(ge=-1e7, le=1e7)]


@dataclass(frozen=True, slots=True)
class StationSurvey:
    """Where a station's antennas are said to be, and the bound of that claim."""

    antennas_ecef_m: tuple[Position, ...]
    accuracy_m: float | None

    @property
    def bound_m(self) -> float:
        return UNSTATED_ACCURACY_M if self.accuracy_m is None else self.accuracy_m


def mark_bound_m(vpl_m: float, lpl_m: float) -> float:
    """The bound of the vertical and of the horizontal error of a point that was measured with these protection levels.

    No fraction of a level would do: it also covers faults and biases, which stay in the mark for good.
    """
    return max(vpl_m, lpl_m)


def same_position(one_ecef_m: Position | Floats, other_ecef_m: Position | Floats) -> bool:
    return math.dist(one_ecef_m, other_ecef_m) < _SAME_POSITION_M


class ApproachPoint(Place):
    """A typed position, or a mark if it has `mark_accuracy_m`."""

    mark_accuracy_m: Bound | None = None  # relative to the antennas
    marked_gps_s: Annotated[float, Field(ge=0, le=1e10)] | None = None
    antenna_height_m: Annotated[float, Field(ge=0, le=20)] = 0.0  # of the vehicle's antenna above the point
    # The station's survey when the point was marked.
    station_ecef_m: Annotated[
        list[Annotated[list[Coordinate], Field(min_length=3, max_length=3)]], Field(max_length=16)
    ] = Field(default_factory=list)
    station_accuracy_m: Bound | None = None

    def shift_m(self, survey: StationSurvey) -> Floats | None:
        """How far the station's coordinates have changed since the marking, or None if these are other antennas.

        Antennas may have been added, removed or reordered, so those that have kept their offsets are searched for.
        """
        before_m, now_m = np.reshape(self.station_ecef_m, (-1, 3)), np.reshape(survey.antennas_ecef_m, (-1, 3))
        shifts_m = (now_m[:, None] - before_m).reshape(-1, 3)
        for shift_m in sorted(shifts_m, key=np.linalg.norm):
            agreeing_m = shifts_m[length(shifts_m - shift_m) < _SAME_OFFSET_M]
            # Each survey can be wrong by that much at most, so a larger shift is a station that has been moved.
            if len(agreeing_m) >= min(2, len(before_m), len(now_m)) and length(shift_m) < 2 * UNSTATED_ACCURACY_M:
                return np.asarray(agreeing_m.mean(axis=0))
        return None

    def located(self, survey: StationSurvey) -> tuple[Position, float | None]:
        """The position in this survey's coordinates and, for a mark, the bound of its error in them."""
        if self.mark_accuracy_m is None or not (self.station_ecef_m or self.station_accuracy_m is not None):
            return self.position_ecef_m, self.mark_accuracy_m
        both_surveys_m = survey.bound_m + StationSurvey((), self.station_accuracy_m).bound_m
        if (shift_m := self.shift_m(survey)) is None:
            return self.position_ecef_m, self.mark_accuracy_m + both_surveys_m
        x_m, y_m, z_m = (self.position_ecef_m + shift_m).round(4).tolist()
        # A shift beyond both bounds means that one was wrong or that the antennas were moved. This covers either.
        unexplained_m = 0.0 if (size_m := float(length(shift_m))) <= both_surveys_m + _SAME_POSITION_M else size_m
        return (x_m, y_m, z_m), self.mark_accuracy_m + unexplained_m


def was_resurveyed(text: str) -> bool:
    """Whether `gbas survey` has replaced a position in this site file."""
    return bool(_REPLACED_POSITION.search(text))


def with_commented_marks(tables: dict[str, Any], text: str) -> dict[str, Any]:
    """A site file's tables, with the marks of release 0.2 in today's form.

    Those do not say which survey they were measured in, so their bounds include the survey's error then and now.
    """
    marks = {}
    for position, when, vpl, lpl in _COMMENTED_MARK.findall(text):
        with suppress(ValueError):
            marks[str([float(value) for value in position.split(",")])] = {
                "mark_accuracy_m": mark_bound_m(float(vpl), float(lpl)),
                "marked_gps_s": from_utc(datetime.fromisoformat(when)),
            }
    stated_m = [receiver.get("survey_accuracy_m") for receiver in _tables_in(tables.get("receivers"))]
    bounds_m = [bound_m if isinstance(bound_m, int | float) else UNSTATED_ACCURACY_M for bound_m in stated_m]
    then = {"station_accuracy_m": max(bounds_m) if bounds_m and not was_resurveyed(text) else UNSTATED_ACCURACY_M}
    for approach in _tables_in(tables.get("approaches")):
        for point in _tables_in([approach.get(name) for name in POINTS]):
            if point.keys() == {"ecef_m"} and (mark := marks.get(str(point["ecef_m"]))):
                point.update(mark | then)
    return tables


def _tables_in(value: object) -> list[dict[str, Any]]:
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []
