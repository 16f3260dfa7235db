"""A scenario as the bytes that its receivers measure, epoch by epoch."""

import math
from collections.abc import Iterator

from gbas_core.gps_time import nominal_time_s
from gbas_emulator.emulation import Emulation
from gbas_emulator.scenario import Scenario
from gbas_emulator.ubx import UbxWriter

DRIVER_RATE_HZ = 2.0
AHEAD_S = 3.0  # measuring a few epochs at once is several times cheaper; an injected event must start after them


def as_live(scenario: Scenario) -> Scenario:
    """The driver sets every receiver's rate, whatever the scenario says."""
    return scenario if scenario.recording else scenario.changed(rate_hz=DRIVER_RATE_HZ)


def device_model(scenario: Scenario) -> str:
    return {"l5": "f9p-l5", "all": "x20p"}.get(scenario.second_band, "f9p")


def epochs(emulation: Emulation) -> Iterator[tuple[float, dict[str, bytes]]]:
    """Each epoch's time, and the frames of those receivers that have it. Only a recording ever ends."""
    receivers = {name: emulation.receiver(name) for name in (*emulation.ground_names, *emulation.aircraft_names)}
    writers = {name: UbxWriter(emulation, name) for name in receivers}
    at_once = 1 if emulation.scenario.recording else round(AHEAD_S * DRIVER_RATE_HZ)
    while (start_s := min(receiver.next_s for receiver in receivers.values())) < math.inf:
        block: dict[float, dict[str, bytes]] = {start_s: {}}
        for name, receiver in receivers.items():
            if receiver.next_s == start_s:
                measured = receiver.measure(at_once)
                times_s = nominal_time_s(measured.time_s).tolist()
                for time_s, epoch in zip(times_s, writers[name].encode(measured), strict=True):
                    block.setdefault(time_s, {})[name] = b"".join((*epoch.sfrbx, epoch.rawx))
        yield from sorted(block.items())
