"""Emulated stations, and their histories."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from gbas_analysis.replay.chain import Cursor
from gbas_emulator.scenario import Scenario
from lgf_service.engine.ground import GroundEngine
from lgf_service.performance import store
from lgf_service.performance.maths.evaluator import Evaluator
from lgf_service.performance.maths.parked import User
from lgf_service.performance.maths.tallies import joined
from lgf_service.performance.rows import RowBuilder, event_rows
from lgf_service.performance.settings import PerformanceSettings
from lgf_service.performance.transmissions import StationEpoch, Transmission
from protocol.messages import CorrectionsMessage, StationMessage
from tests.support.emulations import measured


def settings_of(emulation, **changes):
    """The user is equipped like the aircraft, and is where that is at the start."""
    position_m = tuple(emulation.truth_ecef_m("air", np.array([emulation.start_s]))[0])
    user = User(position_m, replace(emulation.airborne_settings(), **changes))
    return PerformanceSettings("emulated", emulation.ground_settings(), user)


def observe(emulation, settings=None, block_epochs=1000):
    """Its minutes and its events' rows."""
    settings = settings or settings_of(emulation)
    engine = GroundEngine(settings.ground)
    evaluator = Evaluator(settings.ground, settings.user, engine.ephemerides)
    cursors = [Cursor(emulation.batches(name), [engine.add_ephemerides]) for name in emulation.ground_names]
    minutes, events, end_s = [], [], 0
    while end_s < np.inf:
        end_s = min(cursor.reach_s(block_epochs) for cursor in cursors)
        if any(map(len, blocks := [cursor.take(end_s) for cursor in cursors])):
            result = engine.process(blocks)
            stations = result.stations(settings.ground.station)
            minutes.append(evaluator.process(blocks, [result], result.broadcast, stations).minutes)
            events += event_rows(result.events)
    return joined([*minutes, evaluator.last_minute]), events


def station_epochs(emulation):
    """The ephemerides, and each epoch as a live station gives it to its performance monitor."""
    engine, epochs = GroundEngine(emulation.ground_settings()), []
    engine.add_ephemerides(ephemerides := [one for batch in emulation.batches("ground-1") for one in batch.ephemerides])
    station = StationMessage.from_station(engine.settings.station, emulation.start_s)
    for blocks in zip(*(measured(emulation, name).epochs() for name in emulation.ground_names), strict=True):
        result = engine.process(blocks)
        sent = Transmission(station, CorrectionsMessage.from_broadcast(result.broadcast))
        epochs.append(StationEpoch(blocks, result, sent))
    return ephemerides, epochs


def write_history(path, settings, minutes, events=(), days=1):
    """The same minutes on each of so many days."""
    builder = RowBuilder(settings)
    rows = builder.add(minutes, events)
    times = {"time_s", "end_s", "out_from_s", "out_to_s"}
    with closing(store.open_for_writing(path)) as database:
        store.write(database, [rows])
        with database:
            for table, (key, others) in store.TABLES.items():
                if "time_s" in key:
                    shifted = ", ".join(f"{name} + 86400 * day" if name in times else name for name in key + others)
                    database.execute(
                        f"INSERT OR REPLACE INTO {table} WITH RECURSIVE days(day) AS (SELECT 0 UNION ALL "
                        f"SELECT day + 1 FROM days WHERE day + 1 < {days}) "
                        f"SELECT {shifted} FROM days CROSS JOIN {table}"
                    )
    return path


def troubled_station(duration_s, receivers=3):
    """At 30 s, with a parked aircraft. Its troubles come at fixed shares of the time."""

    def at(share):
        return 60 * round(share * duration_s / 60)

    decline = [
        {"kind": "weak_signal", "receiver": "ground-2", "satellite": "all", "drop_db": 1, "start_s": at(share)}
        for share in np.linspace(0.6, 0.95, 8).tolist()
    ]
    return Scenario().changed(
        start="2025-06-02T00:00:18",
        duration_s=duration_s,
        rate_hz=1 / 30,
        station={"receivers": receivers, "error_model": "default"},
        aircraft=[{"trajectory": {"kind": "parked"}, "error_model": "default"}],
        events=[
            {"kind": "receiver_outage", "receiver": "ground", "start_s": at(0.15), "duration_s": 1200},
            {"kind": "receiver_outage", "receiver": "ground-3", "start_s": at(0.3), "duration_s": 600},
            {"kind": "front", "start_s": at(0.45), "arrival_s": at(0.45) + 120},
            *decline,
        ],
    )
