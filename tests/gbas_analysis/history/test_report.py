"""`gbas report` on real days, emulated trouble, recordings and histories."""

import csv
import json
import math
import shutil
import sqlite3
from contextlib import closing
from datetime import datetime

import numpy as np
import pytest

from gbas_analysis.history.figures import read_figures
from gbas_analysis.history.report import Period, figures_of
from gbas_analysis.history.sources import from_path, from_receivers
from gbas_analysis.replay.flying import fly
from gbas_analysis.running import open_runner
from gbas_core.errors import InputError
from gbas_core.gps_time import to_unix_s
from gbas_emulator.emulation import Emulation
from gbas_emulator.folder import write_folder
from gbas_emulator.ubx import UbxWriter
from gbas_formats.typed_values import duration_text
from lgf_service.performance import store
from lgf_service.performance.spans import utc_text
from testbed.cli.report import command
from tests.support import data, replays
from tests.support.emulations import emulate, measured
from tests.support.shown import number, shown
from tests.support.stations import observe, settings_of, troubled_station, write_history
from tests.system.promises.listing import RELEASED

AMC2_M = (-1248596.241, -4819429.589, 3976506.987)
DURATION_S = 6 * 3600


def hours(item):
    moment = datetime.fromisoformat(item["start_utc"])
    return moment.hour + moment.minute / 60


@pytest.fixture(scope="module")
def troubled():
    emulation = Emulation(troubled_station(DURATION_S))
    return emulation, *observe(emulation)


@pytest.fixture
def history(troubled, tmp_path):
    emulation, *observed = troubled
    return write_history(tmp_path / "history.sqlite", settings_of(emulation), *observed, days=9)


@pytest.fixture
def told(capsys):
    def told(*arguments, **options):
        command(*arguments, **options, workers=1, as_json=True)
        return json.loads(capsys.readouterr().out)

    return told


def test_the_storm_day_has_a_handful_of_episodes_and_no_antenna_alarm(tmp_path):
    folder, at = data("amc2-storm-day"), ",".join(map(str, AMC2_M))
    files = ["--ground", folder / "amc23030.03o.gz", f"--ground-at={at}", "--nav", folder / "brdc3030.03n.gz"]
    summary = replays.summary("report", *files, "--workers", 1, "--out", tmp_path)
    (day,) = summary["days"]
    assert day["date"] == "2003-10-30" and day["uptime"] > 0.99 and not day["antenna_alarms"]
    assert 3 <= len(day["ionosphere_episodes"]) <= 8
    assert summary["antennas"][0]["misleading_s"] is None  # a lone antenna is never checked
    worst = max(day["ionosphere_episodes"], key=lambda one: one["peak_mm_s"])
    assert 19 < hours(worst) < 20 and worst["duration_s"] > 3 * 3600 and len(worst["satellites"]) > 8
    assert worst["service"]["availability_by_mode"]["dfree"] < day["availability_by_mode"]["dfree"]
    with (tmp_path / "service.csv").open() as file:
        shares = [float(row["auto_availability"]) for row in csv.DictReader(file)]
    assert sum(shares) / len(shares) == pytest.approx(day["availability"], abs=0.002)
    assert (tmp_path / "report.html").read_text().count("<img") == len(list(tmp_path.glob("plots/*.png"))) == 3
    stormy, calm = summary["arrivals"].values()
    assert stormy["served"] < stormy["count"] and stormy["vpl_max_m"] > 2 * calm["vpl_median_m"]
    assert shown(tmp_path).tone == "warning"
    assert f"{stormy['count'] - stormy['served']} of {stormy['count']} arriving aircraft" in shown(tmp_path).banner


@pytest.mark.parametrize("options", [["--systems", "gps,galileo"], ["--to", "2020-06-25T01:30"]])
def test_the_quiet_day_has_no_episode_and_no_antenna_alarm(tmp_path, options):
    folder = data("esbjerg-day")
    (ground,), (nav,) = folder.glob("*.crx.gz"), folder.glob("*MN.rnx.gz")
    files = ["--ground", ground, "--ground-at=3582105.291,532589.7313,5232754.8054", "--nav", nav]
    (day,) = replays.summary("report", *files, *options, "--workers", 1, "--out", tmp_path)["days"]
    assert (day["ionosphere_episodes"], day["antenna_alarms"]) == ([], [])
    assert day["uptime"] > 0.99 and day["availability"] > 0.95


def test_planted_troubles_are_found_and_availability_is_a_parked_aircrafts(troubled, tmp_path):
    emulation, *observed = troubled
    summary = read_figures(write_history(tmp_path / "h.sqlite", settings_of(emulation), *observed)).summary
    outage = max(summary["outages"], key=lambda one: one["duration_s"])
    assert outage["cause"] == "receiver_silent" and hours(outage) == pytest.approx(0.15 * 6, abs=0.02)
    assert summary["unavailable_s_by_cause"]["receiver_silent"] == pytest.approx(1200, abs=30)
    (silent,) = (one for one in summary["receiver_outages"] if one["cause"] == "receiver_silent")
    assert silent["receiver"] == 3 and silent["duration_s"] == pytest.approx(600, abs=30)
    (episode,) = summary["ionosphere_episodes"]
    assert hours(episode) == pytest.approx(0.45 * 6, abs=0.1)
    (alarm,) = summary["antenna_alarms"]
    assert (alarm["receiver"], alarm["kind"]) == (2, "signal") and 0.6 * 6 < hours(alarm) < 0.85 * 6
    assert summary["availability"] == pytest.approx(fly(emulation).available.mean(), abs=0.01)
    assert summary["availability"] <= summary["uptime"] < 1 - 1100 / DURATION_S


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize("seed", range(3))
def test_the_page_of_any_span_has_the_numbers_of_its_files(troubled, history, told, tmp_path, seed):
    """Each span begins within the station's outage, and ends within the ionosphere episode."""
    rng, first_s = np.random.default_rng(seed), to_unix_s(np.array([troubled[0].start_s]))[0]
    from_s, to_s = (
        first_s + 0.15 * DURATION_S + rng.uniform(0, 1300),
        first_s + 0.45 * DURATION_S + rng.uniform(200, 400),
    )
    summary, page = told(history, out := tmp_path / "out", start=utc_text(from_s), end=utc_text(to_s)), shown(out)
    lost_s = replays.column(replays.rows(out / "outages.csv"), "unavailable_s").sum()
    assert lost_s == pytest.approx(summary["unavailable_s"], abs=0.05)
    assert lost_s == pytest.approx((1 - summary["availability"]) * summary["watched_s"], abs=0.05)
    assert number(page.facts["Availability"]) == pytest.approx(100 * summary["availability"], abs=0.05)
    assert page.tone == "warning" and f"It lost {duration_text(lost_s)} in" in page.banner
    assert f"Receiver 3 was out of use for {duration_text(summary['receivers_unused'][-1]['unused_s'])}" in page.banner
    assert len(replays.rows(out / "arrivals.csv")) == sum(one["count"] for one in summary["arrivals"].values()) > 0
    assert summary["ionosphere_episodes"][0]["service"]["uptime"] == 1  # time beyond the span is not time lost


@pytest.mark.usefixtures("undrawn")
def test_a_span_tells_of_the_trouble_that_began_before_it(tmp_path, told):
    events = [
        {"kind": "antenna_move", "start_s": 200, "receiver": "ground-2", "offset_enu_m": [3, 0, -6]},
        {"kind": "storm", "start_s": 300, "amplitude_m": 10},
    ]
    write_folder(
        emulate(duration_s=1000, rate_hz=0.1, systems=["gps"], station={"receivers": 3}, events=events), tmp_path
    )
    summary, page = told(tmp_path, tmp_path / "out", start="2025-06-04T15:10"), shown(tmp_path / "out")
    assert summary["ionosphere_episodes"][0]["cut_at_start"] and "UTC or earlier, lasted at least" in page.banner
    assert f"Receiver 2 was out of use for {duration_text(summary['watched_s'])} of" in page.banner
    levels = [row for row in replays.rows(*(tmp_path / "out").glob("plots/01*.csv")) if row["series"] == "SFCS"]
    assert summary["availability_by_mode"]["sfcs"] == 0 and levels
    assert not any(replays.column(levels, "y") <= summary["station"]["val_m"])


@pytest.mark.parametrize(
    ("options", "dates"),
    [
        ({}, range(2, 11)),
        ({"day": "2025-06-04"}, [4]),
        ({"week": "2025-06-04"}, range(2, 9)),
        ({"start": "2025-06-09"}, [9, 10]),
        ({"start": "2025-06-03 23:00", "end": "2025-06-05"}, [3, 4, 5]),
        ({"start": "2025-06-04T01:00+02:00", "end": "2025-06-04T00:00Z"}, [3]),
    ],
)
def test_a_day_a_week_or_a_span(history, told, options, dates):
    assert [day["date"] for day in told(history, **options)["days"]] == [f"2025-06-{date:02d}" for date in dates]


def test_time_without_the_station_counts_against_it(history, told):
    summary = told(history.parent, day="2025-06-04")
    assert summary["uptime"] == pytest.approx((DURATION_S - 1200) / 86_400, abs=0.003)
    assert summary["unavailable_s_by_cause"]["station_stopped"] == pytest.approx(86_400 - DURATION_S, abs=60)
    assert sum(summary["unavailable_s_by_cause"].values()) == pytest.approx(
        (1 - summary["availability"]) * 86_400, abs=1
    )


@pytest.mark.usefixtures("undrawn")
def test_a_report_replaces_its_own_files_and_leaves_the_history_alone(history, told, tmp_path):
    before = history.read_bytes()
    assert told(history, tmp_path / "out") == told(history, tmp_path / "out")
    assert history.read_bytes() == before and {path.name for path in tmp_path.iterdir()} == {history.name, "out"}


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"day": "4/6/2025"}, "is no date"),
        ({"day": "2024-01-01"}, "only of 2025-06-02"),
        ({"day": "2025-06-04", "end": "2025-06-05"}, "Give one of"),
        ({"start": "2025-06-05", "end": "2025-06-03"}, "not later"),
        ({"val": 5.0}, "site's own settings"),
        ({"rebuilding": True}, "needs a station's recording"),
    ],
)
def test_what_cannot_be_told_is_refused(history, told, options, text):
    with pytest.raises(InputError, match=text):
        told(history, **options)


def test_a_later_or_foreign_database_is_refused(history, told):
    for pragma, text in (
        (f"user_version = {store.VERSION + 1}", "later version"),
        ("application_id = 1", "no station"),
    ):
        with closing(sqlite3.connect(history)) as database:
            database.execute(f"PRAGMA {pragma}")
        with pytest.raises(InputError, match=text):
            told(history)


def test_a_wrong_position_or_navigation_file_is_named(told):
    files = {"ground": [data("fujisawa-drive/base.crx.gz")], "ground_at": [",".join(map(str, AMC2_M))]}
    with pytest.raises(InputError, match="from the receiver's own fix"):
        told(**files, nav=[data("fujisawa-drive/nav.rnx.gz")])
    with pytest.raises(InputError, match="No ephemeris is valid"):
        told(**files, nav=[data("stromlo/nav.rnx.gz")])


def test_a_released_recording_is_told_and_rebuilds_a_history_that_outlives_it(tmp_path, told):
    recording = shutil.copytree(RELEASED / "recorded", tmp_path / "recorded")
    summary = told(recording)
    assert summary["uptime"] > 0.1 and summary["watched_s"] > 10
    history = recording / "lgf-emulated/history.sqlite"
    history.write_bytes(b"SQLite format 3\0" + bytes(range(256)) * 20)
    with pytest.raises(InputError, match="--rebuild"):
        told(recording)
    assert "was damaged" in told(recording, rebuilding=True)["warnings"][0]
    assert from_path(recording, None, [], False, print).tasks == []
    shutil.rmtree(next(history.parent.glob("000001-*")))
    assert told(recording) == summary


def test_files_across_midnight_are_two_tasks_that_give_the_whole_files_account(tmp_path):
    emulation = emulate(start="2025-06-04T22:30:18", duration_s=7200, rate_hz=1 / 30, systems=["gps"])
    writer, folder = UbxWriter(emulation, "ground-1"), tmp_path / "roof"
    epochs = [b"".join((*epoch.sfrbx, epoch.rawx)) for epoch in writer.encode(measured(emulation, "ground-1"))]
    del epochs[200:210]
    folder.mkdir()
    (tmp_path / "whole.ubx").write_bytes(b"".join(epochs))
    for start in range(0, len(epochs), 20):
        (folder / f"{start}.ubx").write_bytes(b"".join(epochs[start : start + 20]))
    at_m = [emulation.ground_settings().antennas[0].position_ecef_m]
    whole, split = (from_receivers([path], at_m, [], print) for path in (tmp_path / "whole.ubx", folder))
    assert len(split.tasks[0].days(-math.inf, math.inf)) == 2
    with open_runner(2) as runner:
        whole, split = (figures_of(sources, Period(), runner, print).summary for sources in (whole, split))
    assert split["outages"] == whole["outages"] and whole["unavailable_s_by_cause"]["receiver_silent"] == 300
    for ours, theirs in zip(split["days"], whole["days"], strict=True):
        assert (ours["uptime"], ours["availability"]) == (theirs["uptime"], theirs["availability"])
