"""Recordings made without a broker: the engines, the messages and the recorder, called as the services call them."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from airborne_client.aircraft import Aircraft, load_aircraft
from airborne_client.navigator import Navigator
from airborne_client.outputs.epochs_file import epochs_of
from gbas_core.checked_levels import CheckedLevels
from gbas_core.error_model import DEFAULT_ERROR_MODEL
from gbas_core.observations import concatenate
from gbas_emulator.emulation import Emulation
from gbas_emulator.scenario import Scenario
from gbas_emulator.settings import write_settings
from gbas_formats.tables.epochs_csv import HEADER, Epochs, format_rows
from gbas_runtime.recording import Recorder
from lgf_service.engine.ground import GroundEngine
from lgf_service.site import load_site
from protocol.messages import CorrectionsMessage, EventsMessage, StationMessage
from protocol.outbox import Outbox

START_S = 1.4e9
MEMPHIS_M = (2125.9415, -5227788.3426, 3641762.1811)


def some_epochs(seconds, **changes):
    ones = np.ones(len(seconds))
    zeros = np.zeros(len(seconds), np.uint8)
    plain = Epochs(
        time_s=START_S + np.asarray(seconds, float), position_ecef_m=ones[:, None] * MEMPHIS_M, mode=zeros + 1,
        satellites=zeros + 9, vpl_m=4 * ones, lpl_m=2 * ones, val_m=10 * ones, lal_m=17 * ones, reason=zeros,
        cautions=zeros, correction_age_s=0 * ones, distance_m=ones, error_enu_m=np.full((len(ones), 3), np.nan),
        estimator=zeros, integers=zeros, deviations=np.full((len(ones), 6), np.nan), survey_share_m=0 * ones,
        checked=CheckedLevels.unchecked(len(ones)),
    )  # fmt: skip
    return replace(plain, **changes)


def recorder(directory, name="aircraft", model=DEFAULT_ERROR_MODEL, **limits):
    recording = {"directory": str(directory), **limits}
    settings = Aircraft(name=name, receiver={"source": "air.ubx"}, recording=recording)
    return Recorder(settings, "air", name, [model])


def record_flight(folder, seconds, delay=lambda second: 0, late=(), moved_at=None, systems=("gps", "galileo")):
    """Into folder/recorded; returns the live epochs.csv. `delay` gives each broadcast's in epochs, or None if lost."""
    parked = [{"trajectory": {"kind": "parked", "enu_m": [100, 50, 0]}}]
    emulation = Emulation(
        Scenario().changed(duration_s=60, rate_hz=1, systems=list(systems), station={"receivers": 1}, aircraft=parked)
    )
    extra = {"recording": {"directory": "recorded"}}
    site_path, (aircraft_path,) = write_settings(emulation, folder, None, extra, extra)
    site, aircraft = load_site(site_path), load_aircraft(aircraft_path)
    ground, navigator = GroundEngine(site.ground_settings()), Navigator(aircraft.airborne_settings())
    batches = [list(emulation.batches(name)) for name in ("ground-1", "air")]
    ground_epochs, air_epochs = (concatenate([one.observations for one in part]) for part in batches)
    from_ground, from_air = Outbox(site.name), Outbox(site.name, aircraft.name)
    in_transit, live = defaultdict(list), HEADER
    with (
        Recorder(site, "lgf", site.name, [ground.settings.antennas[0].error_model]) as lgf,
        Recorder(aircraft, "air", aircraft.name, [navigator.settings.error_model]) as air,
    ):
        ephemerides = [item for batch in batches[0] for item in batch.ephemerides]
        for give in (ground.add_ephemerides, navigator.add_ephemerides, lgf.ephemerides, air.ephemerides):
            give(ephemerides)
        broadcast = ground.process([ground_epochs]).broadcast
        for index, second in enumerate(seconds):
            lgf.measured([ground_epochs.take(slice(second, second + 1))])
            station = ground.settings.station
            if moved_at is not None and second >= moved_at:
                station = replace(station, sigma_vig_m_per_m=2.5e-5, refractivity_sigma=200.0)
            corrections = CorrectionsMessage.from_broadcast(broadcast, second)
            for message in (StationMessage.from_station(station, corrections.time_s), corrections):
                lgf.sent(*(sealed := from_ground.seal(message)))
                if delay(second) is not None:
                    in_transit[index + delay(second)].append((message, sealed))
            for message, sealed in in_transit.pop(index, ()):
                air.received(*sealed)
                navigator.receive(message)
            epoch = air_epochs.take(slice(second, second + 1))
            air.measured([epoch], second in late)
            if solutions := navigator.solve(epoch, second in late):
                air.solved(epochs_of(solutions))
                live += format_rows(epochs_of(solutions))
                for message in EventsMessage.from_events(solutions.events):
                    air.sent(*from_air.seal(message))
    return live
