"""The emulated world: an airport under the emulated sky."""

import math
from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import count

import numpy as np

from gbas_core.approach import Approach
from gbas_core.arrays import Floats, Ints
from gbas_core.broadcast import Station
from gbas_core.ephemeris import Ephemeris
from gbas_core.error_model import ErrorModel
from gbas_core.geodesy import Position, as_position, azimuth_elevation_rad, enu_axes, to_ecef_m, to_geodetic
from gbas_core.orbits import geometric_range
from gbas_core.signals import LIGHT_M_S
from gbas_core.threat import pierce_point_en_m
from gbas_emulator import media
from gbas_emulator.attitude import Airframe
from gbas_emulator.draws import Draws, random_stream
from gbas_emulator.noise import gauss_markov
from gbas_emulator.physics import LOWEST_ELEVATION_RAD, Paths, ReceiverPhysics
from gbas_emulator.scenario import Pad, Runway, Scenario
from gbas_emulator.sky import EmulatedSky, SatelliteMotion
from gbas_emulator.trajectories import Fixed, Flight, fixed, flight
from gbas_emulator.world import Stretch, antenna_velocity_m_s

_RUNWAY_LENGTH_M = 3000.0
_CORNERS = ((-0.5, -0.5), (0.5, 0.5), (-0.5, 0.5), (0.5, -0.5))
_TYPICAL_FLIGHT_S = 0.078
_SHARED_ERROR_S = 300.0
# Everything is worked out in stretches of a fixed length, so that the noise does not depend on how it is read.
_STRETCH_EPOCHS = 1200
_STRETCH_S = 1200.0


def mean_position(positions: list[Position]) -> Position:
    return as_position(sum(axis) / len(positions) for axis in zip(*positions, strict=True))


class SyntheticWorld:
    def __init__(self, scenario: Scenario, ground_model: ErrorModel, air_models: tuple[ErrorModel, ...]) -> None:
        plan = scenario.station
        self._scenario = scenario
        self.start_s, self.duration_s = scenario.start_s, scenario.duration_s
        self.ground_model, self.air_models = ground_model, air_models
        self.origin_ecef_m = origin_m = as_position(
            to_ecef_m(math.radians(plan.latitude_deg), math.radians(plan.longitude_deg), plan.height_m)
        )

        corners = _CORNERS[: plan.receivers] if plan.receivers > 1 else ((0.0, 0.0),)
        antennas = [fixed((east * plan.spacing_m, north * plan.spacing_m, 0.0), origin_m) for east, north in corners]
        approach = _approach(scenario.runway, origin_m)
        self.station = Station(
            reference_ecef_m=mean_position([antenna.ecef_m for antenna in antennas]),
            refractivity=media.refractivity(plan.height_m),
            approaches=(_pad_approach(scenario.pad, origin_m) if scenario.pad else approach,),
        )
        flights = [flight(aircraft.trajectory, approach, origin_m) for aircraft in scenario.aircraft]
        names = (*scenario.ground_names, *scenario.aircraft_names)
        self._flights: dict[str, Flight] = dict(zip(names, [*antennas, *flights], strict=True))
        self._models = dict(zip(names, [ground_model] * len(antennas) + [*air_models], strict=True))

        self._sky = EmulatedSky(self.start_s, scenario.chosen_systems)
        self.satellites = self._sky.satellites
        heading_rad, phase_rad = random_stream(scenario.seed, "ionosphere").uniform(0, 2 * np.pi, 2)
        self._ripple_rad = (heading_rad, phase_rad)
        self._stretch_epochs = max(2, min(scenario.epochs, _STRETCH_EPOCHS, round(_STRETCH_S / scenario.interval_s)))
        self._overhead = lru_cache(maxsize=3)(self._find_overhead)  # receivers run in step, and share it

    def antenna_ecef_m(self, name: str, elapsed_s: Floats) -> Floats:
        return self._flights[name].position_ecef_m(elapsed_s)

    truth_ecef_m = antenna_ecef_m

    def motion(self, satellites: Ints, time_s: Floats) -> SatelliteMotion:
        return self._sky.motion(satellites, time_s, -_TYPICAL_FLIGHT_S)

    def routine_issue(self, satellite: int, time_s: float) -> Ephemeris | None:
        return self._sky.routine_issue(satellite, time_s)

    def stretches(self, name: str) -> Iterator[Stretch]:
        scenario, model = self._scenario, self._models[name]
        receiver = ReceiverPhysics(model, scenario, Draws(scenario.seed, name))
        airframe = self._airframe(name)
        shared = gauss_markov(_SHARED_ERROR_S, scenario.interval_s, 1, Draws(scenario.seed, "station"))
        for index in count():
            elapsed_s, sky = self._overhead(index)
            antenna_m, velocity_m_s = self.antenna_ecef_m(name, elapsed_s), antenna_velocity_m_s(self, name, elapsed_s)
            shared_m: Floats | float = 0.0
            if name in scenario.ground_names:
                shared_m = model.common_m * shared.advance(len(elapsed_s), sky.satellites)[1:, 0]
            paths = self._paths(model, elapsed_s, sky, antenna_m, velocity_m_s, shared_m)
            observations = receiver.measure(self.start_s, elapsed_s, paths)
            level = np.zeros((len(elapsed_s), 2))
            stretch = Stretch(
                observations, elapsed_s, antenna_m, velocity_m_s, sky.position_ecef_m, sky.velocity_ecef_m_s, level
            )
            if airframe:
                airframe.apply(stretch)
            yield stretch

    def _airframe(self, name: str) -> Airframe | None:
        if isinstance(self._flights[name], Fixed):
            return None
        scenario = self._scenario
        banks = scenario.aircraft[scenario.aircraft_names.index(name)].banks
        draws = Draws(scenario.seed, f"{name} antenna")
        return Airframe(partial(self._velocity_en_m_s, name), scenario.interval_s, banks, draws)

    def _velocity_en_m_s(self, name: str, elapsed_s: Floats) -> Floats:
        return antenna_velocity_m_s(self, name, elapsed_s) @ enu_axes(self.origin_ecef_m)[:2].T

    def _find_overhead(self, index: int) -> tuple[Floats, SatelliteMotion]:
        """A stretch's epochs, and the satellites that rise high enough in it to be tracked."""
        epochs = np.arange(index * self._stretch_epochs, (index + 1) * self._stretch_epochs)
        elapsed_s = np.round(epochs * self._scenario.interval_s, 2)
        samples_s = self.start_s + np.linspace(elapsed_s[0], elapsed_s[-1], 3)
        _, direction = geometric_range(
            self.motion(self.satellites, samples_s).position_ecef_m, np.array(self.origin_ecef_m)
        )
        risen = (direction @ enu_axes(self.origin_ecef_m)[2] > math.sin(LOWEST_ELEVATION_RAD)).any(0)
        return elapsed_s, self.motion(self.satellites[risen], self.start_s + elapsed_s)

    def _paths(
        self,
        model: ErrorModel,
        elapsed_s: Floats,
        sky: SatelliteMotion,
        antenna_m: Floats,
        velocity_m_s: Floats,
        shared_m: Floats | float,
    ) -> Paths:
        range_m, direction = geometric_range(sky.position_ecef_m, antenna_m[:, None])
        receding_m_s = np.einsum("tsi,tsi->ts", direction, sky.velocity_ecef_m_s)
        # Light time: the satellite was placed for a typical flight, and moves on or back by the difference.
        range_m += receding_m_s * (_TYPICAL_FLIGHT_S - range_m / LIGHT_M_S) / (1 + receding_m_s / LIGHT_M_S)
        rate_m_s = receding_m_s - (direction @ velocity_m_s[:, :, None])[..., 0] - sky.clock_rate_m_s

        azimuth_rad, elevation_rad = azimuth_elevation_rad(direction @ enu_axes(antenna_m).swapaxes(1, 2))
        in_view = elevation_rad > np.maximum(model.horizon_rad(azimuth_rad), LOWEST_ELEVATION_RAD)
        troposphere_m = media.troposphere_m(elevation_rad, to_geodetic(antenna_m)[2])
        pierce_m = pierce_point_en_m(antenna_m[:, None], sky.position_ecef_m, self.origin_ecef_m)
        local_s = self.start_s + elapsed_s + 240 * self._scenario.station.longitude_deg
        ionosphere_m = media.ionosphere_m(self._scenario.ionosphere, elevation_rad, pierce_m, local_s, self._ripple_rad)
        interval_s = self._scenario.interval_s
        return Paths(
            satellites=sky.satellites,
            range_m=range_m - sky.clock_m + troposphere_m,
            range_rate_m_s=rate_m_s + np.gradient(troposphere_m, interval_s, axis=0),
            receding_m_s=receding_m_s,
            ionosphere_m=ionosphere_m,
            ionosphere_rate_m_s=np.gradient(ionosphere_m, interval_s, axis=0),
            group_delay_m=self._sky.group_delay_m(sky.satellites),
            shared_error_m=shared_m,
            elevation_rad=elevation_rad,
            in_view=in_view,
        )


def _pad_approach(pad: Pad, origin_ecef_m: Position) -> Approach:
    centre_m = fixed(pad.enu_m, origin_ecef_m).ecef_m
    return Approach(
        name="pad",
        threshold_ecef_m=centre_m,
        alignment_ecef_m=fixed((0.0, 100.0, 0.0), centre_m).ecef_m,
        crossing_height_m=0.0,
        glide_path_deg=90.0,
        course_width_m=pad.width_m / 2,
        val_m=pad.val_m,
        lal_m=pad.lal_m,
    )


def _approach(runway: Runway, origin_ecef_m: Position) -> Approach:
    heading_rad = math.radians(runway.heading_deg)
    threshold_m = fixed(runway.threshold_enu_m, origin_ecef_m).ecef_m
    far_end = (_RUNWAY_LENGTH_M * math.sin(heading_rad), _RUNWAY_LENGTH_M * math.cos(heading_rad), 0.0)
    return Approach(
        name=f"{round(runway.heading_deg / 10) % 36 or 36:02d}",
        threshold_ecef_m=threshold_m,
        alignment_ecef_m=fixed(far_end, threshold_m).ecef_m,
        glide_path_deg=runway.glide_path_deg,
    )
