"""Both ways of docs/field-trial.md, by its own commands.

Files of the rehearsal's bytes stand in for its ports, so that no step races the drone. The services play one stretch on
the pad, which is then marked from their recording, and another that ends in the landing.
"""

import json
import re
import shlex
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from airborne_client.aircraft import load_aircraft
from gbas_core.reasons import Reason
from gbas_emulator.emulation import Emulation
from gbas_emulator.folder import TRUTH_HEADER, write_truth
from gbas_emulator.own_fix import OwnFixWriter
from gbas_emulator.rtcm import RtcmWriter
from gbas_emulator.scenario import load_scenario
from gbas_formats.tables.epochs_csv import read_epochs
from testbed.demo.rack import epochs
from testbed.demo.rehearsal import BASE_PORT, FIRST_AIR_PORT, for_now
from tests.support import ROOT, free_port
from tests.support.live import service
from tests.support.replays import run

GUIDE = (ROOT / "docs/field-trial.md").read_text(encoding="utf-8")
BASE_ERROR_ENU_M = (1.5, -1.0, 2.5)  # it has surveyed itself
MARKED_BY_S, RESTARTED_BEFORE_S, FLIGHT_S = 180, 100, 125


def commands(heading):
    """The words after `gbas`, up to the next heading of the same level or the steps for the field."""
    section = re.split(r"\n## |\n### In the field", GUIDE.split(f"# {heading}\n")[1])[0]
    lines = "".join(re.findall(r"```sh\n(.*?)```", section, re.S)).splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines]


def option(words, name, default=None):
    return words[words.index(name) + 1] if name in words else default


def rehearse(words):
    """Writes the truth, and returns each port's bytes by the second, and the two stretches of those seconds."""
    take_off_s, drone = int(option(words, "--take-off")), load_scenario("drone")
    station = drone.station.model_dump() | {"survey_error_enu_m": BASE_ERROR_ENU_M}
    scenario = for_now(drone, 1, option(words, "--systems", "gps,galileo").split(","), take_off_s)
    emulation = Emulation(scenario.changed(start=drone.start, station=station))
    own = OwnFixWriter(emulation, "air", rtk="--rtk" in words, wrong_from_s=float(option(words, "--wrong-fix", "inf")))
    base, writer = emulation.receiver("ground-1"), RtcmWriter(emulation)
    times_s, ports = emulation.start_s + np.arange(take_off_s + FLIGHT_S), {"ground-1": [], "air": [], "base": []}
    for _, (time_s, frames) in zip(times_s, epochs(emulation), strict=False):
        ports["ground-1"].append(frames["ground-1"])
        ports["air"].append(frames["air"] + own.nav_pvt(time_s))
    if "--rtk" in words:
        ports["base"] = list(map(writer.encode, base.measure(len(times_s)).epochs()))
    with Path(option(words, "--truth")).open("x", newline="") as file:
        file.write(TRUTH_HEADER)
        write_truth(file, times_s, emulation.truth_ecef_m("air", times_s))
    return ports, slice(MARKED_BY_S), slice(take_off_s - RESTARTED_BEFORE_S, None)


def load(ports, stretch):
    Path("ports").mkdir(exist_ok=True)
    for name, seconds in ports.items():
        Path("ports", name).write_bytes(b"".join(seconds[stretch]))


def play(services):
    """To the end of their files. The aircraft goes first, since it follows the station."""
    with ExitStack() as stack:
        started = []
        for command, file in sorted(services.items()):
            (path := Path(file).resolve()).with_suffix(".log").unlink(missing_ok=True)
            started.append(stack.enter_context(service(command, path)))
            if command == "air" and "lgf" in services:
                started[0].expect("Waiting for corrections")
        assert [one.wait() for one in started] == [0] * len(started), [one.output() for one in started]


def hurry():
    if (site := Path("site.toml")).exists():
        site.write_text(f"speed = 40\n{site.read_text()}[broker]\nport = {free_port()}\n")
    else:
        Path("aircraft.toml").write_text("speed = 1000\n" + Path("aircraft.toml").read_text())


@pytest.mark.parametrize("way", ["Beside an RTK kit", "With our station"])
def test_each_way_ends_in_a_landing_on_the_pad_and_its_debrief(way, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rehearsal, *steps = commands(way)
    assert rehearsal[0] == "rehearse" and run(*rehearsal, "--help").code == 0  # which knows all those options
    ports, on_the_pad, the_flight = rehearse(rehearsal)
    load(ports, on_the_pad)
    services, stand_ins = {}, {
        f"tcp://127.0.0.1:{BASE_PORT}": "ports/base",
        f"tcp://127.0.0.1:{FIRST_AIR_PORT}": "ports/air",
        "udp://127.0.0.1:14600": f"udp://127.0.0.1:{free_port()}",
    }  # fmt: skip
    for command, *words in [*steps, commands("The debrief")[0]]:
        words = [stand_ins.get(word, word) for word in words]
        if command in ("air", "lgf"):
            (services[command],) = words
            continue
        if command == "mark":
            play(services)
            words = [*words[:2], "recordings", *words[words.index("--width") :]]
        if command == "replay":
            load(ports, the_flight)
            play(services)
        result = run(command, *words)
        assert result.code == 0, result.out + result.err
        if command == "init":
            hurry()

    summary = json.loads(Path("debrief/summary.json").read_text())
    (landing,), (pad,), (mark,) = summary["approaches"], summary["station"]["approaches"], summary["marks"]
    assert (pad["course_width_m"], pad["val_m"], pad["lal_m"]) == (1, 1, 1)
    assert (landing["allowed"], landing["misleading"], landing["touchdown"]["by_truth"]) == (True, 0, True)
    assert np.linalg.norm(mark["error_enu_m"]) > 1 > 3 * mark["mark_accuracy_m"]
    assert np.hypot(landing["touchdown"]["left_m"], landing["touchdown"]["beyond_m"]) < 0.1
    assert "Landing allowed" in Path("debrief/report.html").read_text() and Path("debrief.kml").exists()
    if wrong_s := option(rehearsal, "--wrong-fix"):
        flown = read_epochs(Path("debrief/epochs.csv"))
        elapsed_s = (flown.time_s - flown.time_s[0]).round()
        assert not flown.checked.reason[(elapsed_s > int(wrong_s) - 30) & (elapsed_s < int(wrong_s))].any()
        assert set(flown.checked.reason[elapsed_s >= int(wrong_s)]) == {Reason.WRONG_FIX}


@pytest.mark.parametrize("place", ["with one radio", "with two computers"])
def test_the_commands_for_the_field_write_a_file_with_its_link(place, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (words,) = commands(f"In the field, {place}")
    assert run(*words).code == 0
    aircraft = load_aircraft("aircraft.toml")
    assert (aircraft.radio, aircraft.check) == (option(words, "--radio"), "--check" in words)
    assert aircraft.takes_rtcm_from_autopilot == ("--mavlink" in words)
