"""What a turning and tilting antenna does to its signals: wind-up, phase centres, less gain, hidden satellites."""

import math
from collections.abc import Callable

import numpy as np

from gbas_core.arrays import Bools, Floats
from gbas_core.signals import Band, wavelength_m
from gbas_emulator.draws import Draws
from gbas_emulator.events import AntennaTurn, PhaseCentre
from gbas_emulator.tracking import GAIN_SPAN_DB, Relock, weaken
from gbas_emulator.trajectories import FASTEST_TURN_RAD_S
from gbas_emulator.world import Stretch

_GRAVITY_M_S2 = 9.80665
_ROLL_S = 4.0  # into a bank, or out of it
_MOVING_M_S = 0.2


def _axes(heading_rad: Floats, bank_rad: Floats) -> tuple[Floats, Floats, Floats]:
    """(T, 1, 3) each: forward, left and up, in east, north and up. A positive bank lowers the right wing."""
    forward = np.stack((np.sin(heading_rad), np.cos(heading_rad), 0 * heading_rad), -1)[:, None]
    zenith, bank_rad = np.array([0.0, 0.0, 1.0]), bank_rad[:, None, None]
    left = np.cos(bank_rad) * np.cross(zenith, forward) + np.sin(bank_rad) * zenith
    return forward, left, np.cross(forward, left)


def tilted(heading_rad: Floats, bank_rad: Floats, direction_enu: Floats) -> tuple[Floats, Floats]:
    """(T, S) each: the wind-up in cycles that a bank adds, and the sine of the elevation over the antenna's plane.

    Wind-up is the angle between two effective dipoles, about the signal's way (Wu et al. 1993). The satellite's own
    dipole is the same for the level antenna and the tilted one, and drops out.
    """
    travel = -direction_enu

    def dipole(forward: Floats, left: Floats) -> Floats:
        return forward - travel * (travel * forward).sum(-1, keepdims=True) + np.cross(travel, left)

    forward, left, up = _axes(heading_rad, bank_rad)
    level, banked = dipole(*_axes(heading_rad, 0 * bank_rad)[:2]), dipole(forward, left)
    angle_rad = np.arctan2((travel * np.cross(level, banked)).sum(-1), (level * banked).sum(-1))
    return angle_rad / math.tau, (direction_enu * up).sum(-1)


def shift_phase_centre(stretch: Stretch, event: PhaseCentre) -> None:
    """Measure each band's carrier from its own phase centre, which turns and tilts with the antenna."""
    direction = np.nan_to_num(stretch.direction_enu())
    in_antenna_frame = np.stack([(direction * axis).sum(-1) for axis in _axes(*stretch.attitude_rad.T)], -1)
    # The variation is zero on the antenna's axis and in its plane, and changes sign once between them.
    pattern = np.sin(4 * np.arccos(in_antenna_frame[..., 2].clip(-1, 1)))
    for band, track in stretch.observations.tracks.items():
        offset_m = event.l1_offset_m if band == Band.L1 else event.second_offset_m
        variation_m = event.l1_variation_m if band == Band.L1 else event.second_variation_m
        track.carrier_m[...] += variation_m * pattern - in_antenna_frame @ offset_m


class TurnedAntenna:
    """One that is turned away from the attitude which a stretch holds. It must see the epochs in order."""

    def __init__(self, draws: Draws) -> None:
        self._draws, self._relock = draws, Relock(draws)

    def turn(self, stretch: Stretch, turned_rad: Floats, turn_rad_s: Floats, attitude_rad: Floats) -> None:
        """`turned_rad` (T,) counts clockwise from above, whole turns too. `attitude_rad` replaces the stretch's."""
        observations = stretch.observations
        # About its own axis, Wu's formula gives a cycle a turn whatever the satellite's direction.
        cycles, hidden = turned_rad[:, None] / math.tau, np.zeros((len(stretch), len(observations.satellites)), bool)
        rows = np.flatnonzero(attitude_rad[:, 1].astype(bool) | stretch.attitude_rad[:, 1].astype(bool))
        if len(rows):
            direction = stretch.direction_enu()[rows]
            before, after = (
                tilted(one[rows, 0], one[rows, 1], direction) for one in (stretch.attitude_rad, attitude_rad)
            )
            cycles = cycles + np.zeros(hidden.shape)
            cycles[rows] += np.nan_to_num(after[0] - before[0])
            hidden[rows] = after[1] < 0
            drop_db = np.zeros(hidden.shape)
            drop_db[rows] = np.nan_to_num(GAIN_SPAN_DB * (before[1] - after[1]))
            weaken(observations, dict.fromkeys(observations.tracks, drop_db), self._draws, rows)
        for band, track in observations.tracks.items():
            length_m = wavelength_m(band, observations.satellites)
            track.carrier_m[...] += length_m * cycles
            track.range_rate_m_s[...] += length_m * turn_rad_s[:, None] / math.tau
        self._relock.apply(observations, stretch.elapsed_s, dict.fromkeys(observations.tracks, hidden))
        stretch.attitude_rad[...] = attitude_rad

    def turn_by(self, stretch: Stretch, event: AntennaTurn) -> None:
        since_s, lasts_s = stretch.elapsed_s - event.start_s, event.end_s - event.start_s
        rate_rad_s = math.radians(event.turn_deg_s)
        turned_rad = rate_rad_s * np.minimum(since_s, lasts_s)
        bank_rad = math.radians(event.bank_deg) * np.clip(np.minimum(since_s, lasts_s - since_s) / _ROLL_S, 0, 1)
        attitude_rad = stretch.attitude_rad + np.stack((turned_rad, bank_rad), -1)
        self.turn(stretch, turned_rad, np.where(since_s < lasts_s, rate_rad_s, 0.0), attitude_rad)


class Airframe:
    """Points an aircraft's antenna along its track and, if it banks, tilts it as a coordinated turn does."""

    def __init__(
        self, velocity_en_m_s: Callable[[Floats], Floats], interval_s: float, banks: bool, draws: Draws
    ) -> None:
        self._velocity_en_m_s, self._interval_s, self._banks = velocity_en_m_s, interval_s, banks
        self._antenna = TurnedAntenna(draws)
        self._turned_rad = 0.0

    def apply(self, stretch: Stretch) -> None:
        # In steps of a second at most, so that no turn is lost between slow epochs.
        steps = math.ceil(self._interval_s)
        step_s = self._interval_s / steps
        heading_rad, _, moving = self._track(
            stretch.elapsed_s[0] + step_s * np.arange(-steps, steps * (len(stretch) - 1) + 1)
        )
        swing_rad = _swing_rad(heading_rad[:-1], heading_rad[1:], step_s) * (moving[:-1] & moving[1:])
        turned_rad = self._turned_rad + swing_rad.cumsum()[steps - 1 :: steps]
        self._turned_rad = float(turned_rad[-1])
        bank_rad = np.zeros(len(stretch))
        if self._banks:
            before, after = (self._track(stretch.elapsed_s + side * _ROLL_S / 2) for side in (-1, 1))
            rate_rad_s = _swing_rad(before[0], after[0], _ROLL_S) / _ROLL_S
            bank_rad = np.arctan(np.minimum(before[1], after[1]) * rate_rad_s / _GRAVITY_M_S2).round(3)
        attitude_rad = np.stack((heading_rad[steps::steps], bank_rad), -1)
        self._antenna.turn(stretch, turned_rad, swing_rad[steps - 1 :: steps] / step_s, attitude_rad)

    def _track(self, elapsed_s: Floats) -> tuple[Floats, Floats, Bools]:
        east_m_s, north_m_s = self._velocity_en_m_s(elapsed_s).T
        speed_m_s = np.hypot(east_m_s, north_m_s)
        return np.arctan2(east_m_s, north_m_s), speed_m_s, speed_m_s > _MOVING_M_S


def _swing_rad(from_rad: Floats, to_rad: Floats, within_s: float) -> Floats:
    most_rad = FASTEST_TURN_RAD_S * within_s
    return np.clip((to_rad - from_rad + math.pi) % math.tau - math.pi, -most_rad, most_rad)
