"""A station's history: an emulated week against a parked aircraft, a year's size and report, and the live cost."""

import os
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.figures import Figure
from gbas_analysis.history.figures import read_figures
from gbas_analysis.replay.flying import fly
from gbas_core.gps_time import DAY_S
from gbas_emulator.emulation import Emulation
from lgf_service.performance.monitor import PerformanceMonitor
from lgf_service.performance.rows import EVENTS_PER_HOUR
from tests.support import gbas
from tests.support.emulations import emulate
from tests.support.stations import observe, settings_of, station_epochs, troubled_station, write_history


def run() -> list[Figure]:
    with TemporaryDirectory() as name:
        return [*_live(Path(name)), *_week_and_year(Path(name))]


def _live(folder: Path) -> list[Figure]:
    emulation = emulate(duration_s=300, rate_hz=2)
    ephemerides, epochs = station_epochs(emulation)
    monitor, began_s = PerformanceMonitor(settings_of(emulation), folder / "live.sqlite"), time.process_time()
    for start in range(0, len(epochs), 10):
        monitor.add(ephemerides if start == 0 else [], epochs[start : start + 10])
    monitor.close()
    return [Figure("Service figure and history, four receivers at 2 Hz", (time.process_time() - began_s) / 3, "% core")]


def _week_and_year(folder: Path) -> list[Figure]:
    emulation = Emulation(troubled_station(7 * DAY_S, receivers=4))
    settings, (minutes, events) = settings_of(emulation), observe(emulation)
    week = read_figures(write_history(folder / "week.sqlite", settings, minutes, events)).summary
    parked = fly(emulation).available.mean()
    found = [
        any(one["cause"] == "receiver_silent" and one["duration_s"] >= 1200 for one in week["outages"]),
        any((one["receiver"], one["cause"]) == (3, "receiver_silent") for one in week["receiver_outages"]),
        len(week["ionosphere_episodes"]) == 1,
        [(one["receiver"], one["kind"]) for one in week["antenna_alarms"]] == [(2, "signal")],
    ]

    # The week's first day, with as many events on satellites as are ever kept.
    day, step_s = minutes.take(slice(1440)), 3600 / EVENTS_PER_HOUR
    event = (1, "excluded", "iono_rate_ground", "G05", 2, 0.0312345, 0.0123456, "m/s", "dfree")
    flood = [(day.start_s[0] + step_s * (count + 0.51), *event) for count in range(24 * EVENTS_PER_HOUR)]
    paths = {days: write_history(folder / f"{days}.sqlite", settings, day, flood, days) for days in (36, 365)}
    taken_s = {days: _report_s(path, folder / str(days)) for days, path in paths.items()}
    return [
        Figure("Troubles planted in an emulated week, found", sum(found), at_least=len(found)),
        Figure(
            "Its availability, off a parked aircraft's",
            100 * abs(week["availability"] - parked),
            "points",
            at_most=1,
            note=f"{week['availability']:.3%} and {parked:.3%}",
        ),
        Figure("A year's history, four receivers", paths[365].stat().st_size / 1e6, "MB", at_most=500),
        Figure("A report on it, processor time", taken_s[365], "s"),
        Figure("That over a report on 36 days", taken_s[365] / taken_s[36], "x", at_most=11),
    ]


def _report_s(history: Path, out: Path) -> float:
    before_s = os.times().children_user + os.times().children_system
    gbas("report", history, "--out", out, check=True)
    return os.times().children_user + os.times().children_system - before_s
