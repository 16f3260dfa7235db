import io
import signal
import socket
import time
from itertools import groupby

import numpy as np
import pytest
from rich.console import Console

from gbas_analysis.replay.flying import fly
from gbas_core.signals import Estimator, Mode, satellite_name
from gbas_emulator.emulation import Emulation
from gbas_emulator.scenario import Scenario, load_scenario
from gbas_formats.tables.epochs_csv import HEADER, read_epochs
from protocol.messages import Guidance
from testbed.demo.buttons import DEMO_FAULTS
from testbed.demo.show import Demo, one_approach_s
from testbed.demo.story import Story
from tests.support import GBAS, gbas
from tests.support.boards import PAD, Air
from tests.support.live import Process, write_toml
from tests.support.replays import refusal, run
from tests.support.reports import START_S, corrections, ground_status, solution, station

FAST = ("--once", "--no-browser", "--speed", 1000)


@pytest.mark.timeout(500)
def test_the_default_story(tmp_path):
    result = gbas("demo", *FAST, "--port", 0, "--out", tmp_path, timeout=480)
    assert (result.returncode, result.stderr) == (0, "")
    epochs = read_epochs(tmp_path / "epochs.csv")
    assert (np.diff(epochs.time_s).round(1) == 0.5).all()
    modes = np.array(epochs.mode_labels)[epochs.available]
    assert [mode for mode, _ in groupby(modes)] == ["dfree", "ifree"]
    assert epochs.val_m[-1] == 10
    assert epochs.available[-400:].all()
    assert (np.abs(epochs.error_enu_m[:, 2]) <= epochs.vpl_m)[epochs.available].all()
    told = ("drift apart too fast", "Switched to IFree", "DFree is lost", "threshold: IFree from the carrier")
    told += ("past the threshold of runway 09", "The storm is over")
    places = [result.stdout.index(words) for words in told]
    assert places == sorted(places) and "Misleading epochs: 0." in result.stdout
    assert result.stdout.count("DFree is still lost (no protected position)") == 3
    assert len(result.stdout.splitlines()) < 30


def test_the_default_story_is_not_staged():
    scenario = load_scenario("storm")
    assert (scenario.start, scenario.seed) == (Scenario().start, 0)
    emulation = Emulation(scenario)
    settings = emulation.airborne_settings("air")
    assert settings.error_model.name == emulation.ground_settings().antennas[0].error_model.name == "default"
    calm = fly(Emulation(scenario.changed(events=[])), mode=Mode.DFREE)
    assert calm.available[-100:].all()
    assert not fly(emulation, mode=Mode.DFREE).available[-300:].any()
    assert fly(emulation).vpl_m[-1] < fly(emulation, estimator=Estimator.SMOOTHED).vpl_m[-1] / 2


def test_dfree_returns_after_the_storm():
    flown = fly(Emulation(load_scenario("storm").changed(duration_s=900)))
    switches = [(event.detail, event.reason.label) for event in flown.events if event.action == "switched"]
    assert switches == [("ifree", "iono_exclusion"), ("dfree", "smaller_vpl")] and flown.available[40:].all()


def test_a_flight_from_a_pad_is_told_once():
    story = Story(Console(file=io.StringIO()), START_S, "air", PAD)
    for count, height_m in enumerate([0.0, 0.01, -0.01, 8.0, 30.0, 4.0, 0.2, 0.0, 0.01, 0.0, 0.0]):
        place = dict.fromkeys(("lateral_m", "vertical_m", "lateral_ddm", "vertical_ddm"), 0.0)
        guidance = Guidance(**place, to_threshold_m=0.01 * (-1) ** count, height_m=height_m)
        story.hear("air", solution(START_S + count, deviations=guidance, integers=27, vpl_m=0.21, error_enu_m=None))
    assert [line.split(": ")[1] for line in story.chapters] == [
        "Integer fixing has begun",
        "In the air",
        "Landed 0.01 m from the centre of pad home",
    ]
    assert "on 27 fixed integers, VPL 0.21 m" in story.chapters[-1]


def test_a_port_that_is_taken_is_explained():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = gbas("demo", *FAST, "--port", taken.getsockname()[1])
    assert result.returncode == 2 and "--port" in result.stderr and "Traceback" not in result.stderr


def test_a_stalling_machine_gives_the_rows_of_a_replay(tmp_path):
    parked = {"trajectory": {"kind": "parked"}}
    outage = {"kind": "link_outage", "start_s": 45, "duration_s": 6, "receiver": "air"}
    scenario = write_toml(
        tmp_path / "short.toml",
        duration_s=60,
        second_band="l5",
        station={"receivers": 2},
        aircraft=[parked, parked],
        events=[outage],
    )
    live = tmp_path / "live"
    live.mkdir()
    (live / "epochs.csv").write_text(HEADER)
    with Process([*GBAS, "demo", *FAST, "--scenario", scenario, "--out", live], tmp_path / "log") as demo:
        demo.expect("broadcasts corrections")
        for _ in range(2):
            demo.popen.send_signal(signal.SIGSTOP)
            time.sleep(1.2)
            demo.popen.send_signal(signal.SIGCONT)
            time.sleep(0.2)
        assert demo.wait() == 0
    assert run("emulate", scenario, "--out", tmp_path / "files").code == 0
    assert run("replay", tmp_path / "files", "--no-report", "--out", tmp_path / "replayed").code == 0

    ours, replayed = (read_epochs(folder / "epochs.csv") for folder in (live, tmp_path / "replayed"))
    np.testing.assert_array_equal(ours.time_s, replayed.time_s)
    assert ours.reason_labels[80:] == replayed.reason_labels[80:]
    np.testing.assert_allclose(ours.vpl_m[80:], replayed.vpl_m[80:], rtol=0, atol=0.01)
    assert ours.reason_labels.count("stale_corrections") == 5
    np.testing.assert_allclose(ours.position_ecef_m[80:], replayed.position_ecef_m[80:], rtol=0, atol=0.005)
    assert read_epochs(live / "air-2" / "epochs.csv").available[80:].all()


@pytest.mark.parametrize(
    ("trajectory", "events", "end_s"),
    [
        ({"kind": "circuit", "threshold_s": 200}, [], 235),
        ({"kind": "approach", "threshold_s": 890}, [], 900),
        ({"kind": "circuit", "threshold_s": 200}, [{"kind": "front", "arrival_s": 500}], 900),
        ({"kind": "parked"}, [], 900),
    ],
)
def test_where_once_ends(trajectory, events, end_s):
    assert one_approach_s(Scenario().changed(aircraft=[{"trajectory": trajectory}], events=events)) == end_s


@pytest.mark.parametrize("receivers", [1, 2])
def test_each_press_hits_another_satellite_and_has_it_excluded(receivers):
    demo = Demo(Scenario().changed(duration_s=30, station={"receivers": receivers}), 1, False, None)  # never run
    assert [name for name, button in demo.buttons().items() if button.enabled] == ["restart"]
    emulation, air = demo._chain.emulation, Air()
    seen = [satellite_name(slot) for slot in emulation.receiver("air").measure(1).satellites]
    status = ground_status()
    status.satellites[:] = [status.satellites[0].model_copy(update={"name": name}) for name in seen]
    air.send(station(), corrections(), status)
    demo.board, demo.clock_s, demo._chain.elapsed_s = air.board, lambda: air.clock_s, 15
    for name in ("front", "clock", "receiver"):
        demo.buttons()[name].press()
        assert not demo.buttons()[name].enabled
    hit = {placed.event.satellite for placed in emulation.placed}
    excluded = {satellite_name(one.satellite) for one in fly(emulation).events if one.satellite is not None}
    assert len(hit) == 3 and hit <= excluded

    demo.buttons()["station"].press()
    assert not demo.buttons()["station"].enabled  # to the second half of a double click
    air.clock_s += 2
    assert demo.buttons()["station"].enabled


def test_every_button_fits_the_smallest_scenario():
    emulation = Emulation(Scenario().changed(duration_s=1, station={"receivers": 1}))
    for mischief in DEMO_FAULTS.values():
        emulation.inject({"start_s": 5000, **mischief.event})
    assert len(emulation.placed) == len(DEMO_FAULTS)


@pytest.mark.parametrize(("options", "words"), [(["--speed", "nan"], "--speed"), (["--scenario", "frnt"], "front?")])
def test_bad_input_is_explained_and_costs_no_earlier_result(tmp_path, options, words):
    (tmp_path / "epochs.csv").write_text("kept")
    assert words in refusal("demo", "--no-browser", "--out", tmp_path, *options)
    assert (tmp_path / "epochs.csv").read_text() == "kept"
