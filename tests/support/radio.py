"""Broadcasts through the radio's codec, and a line that loses and damages frames."""

from dataclasses import replace
from functools import cache

import numpy as np

from gbas_emulator.emulation import Emulation
from gbas_emulator.scenario import load_scenario
from lgf_service.engine.ground import GroundEngine
from protocol.inbox import Inbox
from protocol.radio.receiver import RadioReceiver
from protocol.radio.transmitter import RadioTransmitter
from tests.support.emulations import emulate, measured
from tests.support.keys import KEY

# Four receivers at 2 Hz, under 20 satellites.
CROWDED = {"start": "2025-06-04T20:00:00", "duration_s": 240, "station": {"latitude_deg": 5.0}}


@cache
def crowded():
    """The emulation, its station, its broadcast, the ephemerides and the aircraft's settings."""
    emulation = emulate(**CROWDED)
    ground, airborne = GroundEngine(emulation.ground_settings()), emulation.airborne_settings()
    ephemerides = [item for batch in emulation.batches("ground-1") for item in batch.ephemerides]
    ground.add_ephemerides(ephemerides)
    broadcast = ground.process([measured(emulation, f"ground-{number}") for number in (1, 2, 3, 4)]).broadcast
    return emulation, ground.settings.station, broadcast, ephemerides, airborne


@cache
def whole_sky(systems=None):
    """Like `crowded`, but at 1 Hz under some forty satellites, and with the ground's whole result."""
    emulation = Emulation(load_scenario("whole-sky").changed(duration_s=60, rate_hz=1))
    settings = emulation.ground_settings()
    ground = GroundEngine(replace(settings, systems=systems or settings.systems))
    ephemerides = [item for batch in emulation.batches("ground-1") for item in batch.ephemerides]
    ground.add_ephemerides(ephemerides)
    result = ground.process([measured(emulation, f"ground-{number}") for number in (1, 2, 3, 4)])
    return emulation, ground.settings.station, result, ephemerides, emulation.airborne_settings()


def transmit(station, broadcast, interval_s, baud=9600, name="lgf", key=KEY):
    """The frames that are sent, and what the station says of the line at the end."""
    transmitter = RadioTransmitter(name, station, baud / 10, key)
    frames = [b"".join(transmitter.frame(broadcast.take(slice(n, n + 1)), interval_s)) for n in range(len(broadcast))]
    return list(filter(None, frames)), transmitter.shortfall


def receive(chunks, key=KEY, now_s=None):
    """The messages that get through, and the counts of what does not."""
    inbox = Inbox("lgf", key and key.public_key())
    receiver = RadioReceiver(inbox)
    return [message for chunk in chunks for message in receiver.feed(chunk, 0.0, now_s)], inbox.dropped


class Spoiler:
    """A tenth of the frames are lost, cut short or altered."""

    def __init__(self, seed=0):
        self._rng, self.spoiled = np.random.default_rng(seed), 0

    def __call__(self, frame):
        if self._rng.random() >= 0.1:
            return frame
        self.spoiled += 1
        at = int(self._rng.integers(1, len(frame)))
        return (b"", frame[:at], frame[:at] + bytes([frame[at] ^ 16]) + frame[at + 1 :])[self.spoiled % 3]
