"""The final approach segment: its frame, deviations from the path, and alert limits along it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gbas_core.arrays import Floats, clipped
from gbas_core.geodesy import Position, enu_axes
from gbas_core.protection import CAT_I_RISK, CAT_III_RISK

_AZIMUTH_ORIGIN_PAST_ALIGNMENT_M = 305.0
_FOOT_M = 0.3048
# The standards' equations are for shallow paths to wide runways. Any other approach is one to a pad.
STEEPEST_RUNWAY_PATH_DEG = 15.0
NARROWEST_RUNWAY_COURSE_M = 80.0
DECISION_HEIGHT_M = 60.96  # 200 ft
_PAD_DECISION_HEIGHT_M = 10.0
_PAD_SPLAY = 0.1  # the growth of full-scale deflection for each metre up the path


@dataclass(frozen=True, slots=True)
class ServiceLevel:
    name: str
    val_m: float
    lal_m: float
    risk: float


SERVICE_LEVELS = {
    level.name: level
    for level in (
        ServiceLevel("cat1", 10.0, 40.0, CAT_I_RISK),
        ServiceLevel("cat3", 10.0, 17.0, CAT_III_RISK),  # Konno
        ServiceLevel("cat3-strict", 5.3, 17.0, CAT_III_RISK),  # Shively
    )
}


@dataclass(frozen=True, slots=True)
class Deviations:
    """Each (T,). Positive is left of the course, above the path, and before the threshold.

    A pad's `vertical_m` is at right angles to the path, so on a vertical one it is how far the pad has been overshot.
    """

    lateral_m: Floats
    vertical_m: Floats
    lateral_ddm: Floats  # full scale is 0.155
    vertical_ddm: Floats  # full scale is 0.175
    to_threshold_m: Floats
    height_m: Floats  # above the threshold's level plane


@dataclass(frozen=True, kw_only=True)
class Approach:
    name: str
    threshold_ecef_m: Position  # LTP, or a pad's centre
    alignment_ecef_m: Position  # FPAP, at the runway's far end. At a pad it only gives the course.
    crossing_height_m: float = 15.0
    glide_path_deg: float = 3.0
    course_width_m: float = 105.0  # from the centre line to full scale, at the threshold
    val_m: float = 10.0  # FASVAL and FASLAL; an aircraft's service level may be tighter
    lal_m: float = 40.0
    decision_height_m: float | None = None  # where a debrief judges the approach; None for the usual one
    mark_accuracy_m: float | None = None  # the threshold's bound, if it was marked through the station's corrections
    marked_at_s: float | None = None  # when, so that a debrief can find the mark's error from a truth
    marked_height_m: float = 0.0  # of the vehicle's antenna above the threshold at that time

    @property
    def to_pad(self) -> bool:
        """At a pad, an along-track error matters as much as a cross-track one, and causes no vertical deviation.

        The VPL therefore bounds only the height, and the LPL bounds the whole horizontal error.
        """
        return self.glide_path_deg > STEEPEST_RUNWAY_PATH_DEG or self.course_width_m < NARROWEST_RUNWAY_COURSE_M

    @property
    def decided_at_m(self) -> float:
        usual_m = _PAD_DECISION_HEIGHT_M if self.to_pad else DECISION_HEIGHT_M
        return usual_m if self.decision_height_m is None else self.decision_height_m

    @property
    def glide_path_rad(self) -> float:
        return float(np.radians(self.glide_path_deg))

    @cached_property
    def axes(self) -> Floats:
        """Rows: forward along the runway, left, and up at the threshold."""
        up = enu_axes(self.threshold_ecef_m)[2]
        left = np.cross(up, np.subtract(self.alignment_ecef_m, self.threshold_ecef_m))
        left /= np.linalg.norm(left)
        return np.array([np.cross(left, up), left, up])

    def path_height_m(self, to_threshold_m: Floats) -> Floats:
        return self.crossing_height_m + to_threshold_m * np.tan(self.glide_path_rad)

    def path_distance_m(self, height_m: float = DECISION_HEIGHT_M) -> float:
        """How far before the threshold the path is at a height."""
        return max(height_m - self.crossing_height_m, 0) / float(np.tan(self.glide_path_rad))

    def point_ecef_m(self, to_threshold_m: float, left_m: float = 0.0, height_m: float = 0.0) -> Floats:
        return self.threshold_ecef_m + np.array([-to_threshold_m, left_m, height_m]) @ self.axes

    def path_ecef_m(self, to_threshold_m: Floats) -> Floats:
        """(T, 3): the points of the glide path at these distances."""
        local_m = np.stack((-to_threshold_m, 0 * to_threshold_m, self.path_height_m(to_threshold_m)), -1)
        return self.threshold_ecef_m + local_m @ self.axes

    def deviations(self, position_ecef_m: Floats) -> Deviations:
        x_m, y_m, z_m = ((position_ecef_m - self.threshold_ecef_m) @ self.axes.T).T
        if self.to_pad:
            cosine, sine, over_m = (
                np.cos(self.glide_path_rad),
                np.sin(self.glide_path_rad),
                z_m - self.crossing_height_m,
            )
            above_m = over_m * cosine + x_m * sine
            full_m = self.course_width_m + _PAD_SPLAY * np.maximum(over_m * sine - x_m * cosine, 0)
            return Deviations(y_m, above_m, 0.155 * y_m / full_m, 0.175 * above_m / full_m, -x_m, z_m)
        runway_m = np.subtract(self.alignment_ecef_m, self.threshold_ecef_m) @ self.axes[0]
        origin_m = runway_m + _AZIMUTH_ORIGIN_PAST_ALIGNMENT_M
        slope = np.tan(self.glide_path_rad)
        to_intercept_m = np.hypot(self.crossing_height_m / slope - x_m, y_m)
        lateral = np.arctan2(y_m, origin_m - x_m) / np.arctan(self.course_width_m / origin_m)
        vertical = (np.arctan2(z_m, to_intercept_m) - self.glide_path_rad) / (0.25 * self.glide_path_rad)
        return Deviations(y_m, z_m - to_intercept_m * slope, 0.155 * lateral, 0.175 * vertical, -x_m, z_m)

    def course_error_m(self, position_ecef_m: Floats) -> Floats:
        """(T,): the lateral error that a runway's marks cause beyond `mark_accuracy_m`, outside the two points.

        Opposite errors at the threshold and the alignment point turn the course, the more the closer they are.
        """
        if self.mark_accuracy_m is None or self.to_pad:
            return np.zeros(len(position_ecef_m))
        runway_m = np.subtract(self.alignment_ecef_m, self.threshold_ecef_m) @ self.axes[0]
        along = np.nan_to_num((position_ecef_m - self.threshold_ecef_m) @ self.axes[0] / runway_m)
        error_m: Floats = self.mark_accuracy_m * (np.abs(1 - along) + np.abs(along) - 1)
        return error_m

    def alert_limits_m(self, to_threshold_m: Floats, val_m: float, lal_m: float) -> tuple[Floats, Floats]:
        """VAL and LAL, which grow with distance from the threshold (ICAO Annex 10, tables B-68 and B-69).

        A pad's limits are constant, because on a steep path the distance does not indicate the obstacle clearance.
        """
        if self.to_pad:
            ones = np.ones_like(to_threshold_m, float)
            return min(val_m, self.val_m) * ones, min(lal_m, self.lal_m) * ones
        height_ft = self.path_height_m(to_threshold_m) / _FOOT_M
        return (
            min(val_m, self.val_m) + clipped(0.02925 * height_ft - 5.85, 0, 33.35),
            min(lal_m, self.lal_m) + clipped(0.0044 * to_threshold_m - 3.85, 0, 29.15),
        )
