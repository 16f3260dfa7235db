"""A scenario at work: each receiver's measurements, the truth, and the settings that go with them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from airborne_client.engine.settings import AirborneSettings, SwitchPolicy
from gbas_core.approach import SERVICE_LEVELS
from gbas_core.arrays import Bools, Floats
from gbas_core.broadcast import Broadcast
from gbas_core.error_model import ErrorModel
from gbas_core.errors import InputError
from gbas_core.geodesy import Position, as_position, enu_axes
from gbas_core.gps_time import nominal_time_s
from gbas_core.observations import Batch, Observations, concatenate
from gbas_core.signals import Mode
from gbas_emulator.draws import Draws
from gbas_emulator.events import Event, LinkOutage, receivers_of
from gbas_emulator.faults import Fault, Placed, copied, place, sharers
from gbas_emulator.navigation import Listener, Navigation
from gbas_emulator.scenario import Scenario
from gbas_emulator.synthetic import SyntheticWorld
from gbas_emulator.world import Stretch, World
from gbas_formats.settings.error_models import load_error_model
from lgf_service.engine.settings import Antenna, GroundSettings

BLOCK_EPOCHS = 1200


class Emulation:
    def __init__(
        self,
        scenario: Scenario,
        seed: int | None = None,
        ground_model: ErrorModel | None = None,
        air_model: ErrorModel | None = None,
    ) -> None:
        """The arguments after the scenario replace its own."""
        self.scenario = scenario = scenario if seed is None else scenario.changed(seed=seed)
        self.ground_names, self.aircraft_names = scenario.ground_names, scenario.aircraft_names
        self.world: World
        if recording := scenario.recording:
            from gbas_emulator.recorded import RecordedWorld

            ground_model = ground_model or load_error_model(recording.ground_error_model)
            air_model = air_model or load_error_model(recording.air_error_model)
            self.world = RecordedWorld(recording, scenario.chosen_systems, ground_model, air_model)
        else:
            air_models = tuple(air_model or load_error_model(plan.error_model) for plan in scenario.aircraft)
            ground_model = ground_model or load_error_model(scenario.station.error_model)
            self.world = SyntheticWorld(scenario, ground_model, air_models)
        self.start_s = self.world.start_s
        for event in scenario.events:
            if event.start_s >= self.world.duration_s:
                raise InputError(
                    f"The {event.kind} event starts at {event.start_s:g} s, but the scenario ends at "
                    f"{self.world.duration_s:g} s. Lower its start_s, or make the scenario longer."
                )
        self.placed = [place(event, self.world) for event in scenario.events]
        self.navigation = Navigation(self.world, self.placed)

    def inject(self, event: Event | Mapping[str, Any]) -> None:
        """Add an event while receivers are running. It acts on every epoch that is not yet measured."""
        checked = self.scenario.changed(events=[*(placed.event for placed in self.placed), event])
        self.placed.append(place(checked.events[-1], self.world))

    def ground_settings(self) -> GroundSettings:
        plan, station = self.scenario.station, self.world.station
        error_m = np.array(plan.survey_error_enu_m) @ enu_axes(station.reference_ecef_m)

        def stated(true_m: Floats | Position) -> Position:
            return as_position(true_m + error_m)

        positions_m = (self.world.antenna_ecef_m(name, np.zeros(1))[0] for name in self.ground_names)
        antennas = tuple(Antenna(stated(position_m), self.world.ground_model) for position_m in positions_m)
        reference_m = stated(station.reference_ecef_m)
        station = replace(station, reference_ecef_m=reference_m, survey_accuracy_m=plan.survey_accuracy_m)
        return GroundSettings(station=station, antennas=antennas, systems=self.scenario.chosen_systems)

    def airborne_settings(self, name: str = "air") -> AirborneSettings:
        index = self.aircraft_names.index(name)
        plan = self.scenario.aircraft[index]
        return AirborneSettings(
            mode=None if plan.mode == "auto" else Mode(plan.mode),
            policy=SwitchPolicy(plan.policy),
            error_model=self.world.air_models[index],
            service=SERVICE_LEVELS[plan.service],
            systems=self.scenario.chosen_systems,
        )

    def truth_ecef_m(self, name: str, tag_s: Floats) -> Floats:
        return self.world.truth_ecef_m(name, np.round(nominal_time_s(tag_s) - self.start_s, 2))

    def receiver(self, name: str) -> "MeasurementStream":
        return MeasurementStream(self, name)

    def observations(self, name: str, block_epochs: int = BLOCK_EPOCHS) -> Iterator[Observations]:
        """The whole scenario. A block is short of the epochs that an outage takes."""
        receiver = self.receiver(name)
        left = np.inf if self.scenario.recording else self.scenario.epochs
        while left > 0 and not receiver.ended:
            yield receiver.measure(int(min(left, block_epochs)))
            left -= block_epochs

    def batches(self, name: str, block_epochs: int = BLOCK_EPOCHS) -> Iterator[Batch]:
        """The same with ephemerides, as a file reader would give them."""
        listener = Listener(self.navigation, self.start_s)
        return (Batch(block, listener.hear(block)) for block in self.observations(name, block_epochs))

    def link_outages_s(self, name: str = "air") -> list[tuple[float, float]]:
        """From and until, in GPS time."""
        outages = (placed.event for placed in self.placed if isinstance(placed.event, LinkOutage))
        mine = (outage for outage in outages if receivers_of(outage, (name,)))
        return [(self.start_s + outage.start_s, self.start_s + outage.end_s) for outage in mine]

    def link_is_down(self, name: str, time_s: Floats | float) -> Bools:
        down = np.zeros(np.shape(time_s), bool)
        for from_s, until_s in self.link_outages_s(name):
            down |= (from_s <= time_s) & (time_s < until_s)
        return down

    def link(self, name: str = "air") -> Callable[[Broadcast], Broadcast]:
        def heard(broadcast: Broadcast) -> Broadcast:
            down = self.link_is_down(name, broadcast.time_s)
            return broadcast.take(~down) if down.any() else broadcast

        return heard


class MeasurementStream:
    """One receiver's epochs, in order. An emulated one never ends."""

    def __init__(self, emulation: Emulation, name: str) -> None:
        self._emulation = emulation
        self._name = name
        self._stretches = emulation.world.stretches(name)
        self._stretch: Stretch | None = None
        self._row = 0
        self._faults: list[Fault] = []
        self._events_seen = 0

    @property
    def ended(self) -> bool:
        return self._ahead() is None

    @property
    def next_s(self) -> float:
        """The nominal time of the next epoch."""
        stretch = self._ahead()
        return np.inf if stretch is None else self._emulation.start_s + float(stretch.elapsed_s[self._row])

    def measure(self, count: int) -> Observations:
        """The next `count` epochs, less any in which the receiver is out."""
        self._notice(self._emulation.placed[self._events_seen :])
        blocks = []
        while count > 0 and (whole := self._ahead()) is not None:
            stretch = whole.take(slice(self._row, self._row + count))
            self._row, count = self._row + len(stretch), count - len(stretch)
            if self._faults:
                stretch = replace(
                    stretch, observations=copied(stretch.observations), attitude_rad=stretch.attitude_rad.copy()
                )
            sent = np.ones(len(stretch), bool)
            for fault in self._faults:
                fault.apply(stretch, sent)
            blocks.append(stretch.observations if sent.all() else stretch.observations.take(sent))
        return concatenate(blocks)

    def _ahead(self) -> Stretch | None:
        if self._stretch is None or self._row == len(self._stretch):
            self._stretch, self._row = next(self._stretches, None), 0
        return self._stretch

    def _notice(self, new: list[Placed]) -> None:
        for placed in new:
            if receivers_of(placed.event, (self._name,)):
                seed, purpose = self._emulation.scenario.seed, f"event {self._events_seen}"
                own = Draws(seed, f"{purpose} at {self._name}")
                shared = Draws(seed, f"{purpose} over {sharers(placed.event, self._name)}")
                self._faults.append(Fault(placed, self._emulation.world.station.reference_ecef_m, own, shared))
            self._events_seen += 1
