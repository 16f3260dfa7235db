"""Events laid over real recordings."""

import numpy as np
import pytest

from gbas_analysis.replay.flying import fly
from gbas_analysis.replay.folders import from_emulated
from gbas_analysis.replay.run import replay
from gbas_core.errors import InputError
from gbas_core.reasons import Action, Reason
from gbas_core.signals import Band, Mode
from gbas_emulator.emulation import Emulation
from gbas_emulator.folder import write_folder
from gbas_emulator.scenario import Scenario, load_scenario
from gbas_formats.measurements.files import read_all
from tests.support import data
from tests.support.emulations import measured, recording


def test_without_events_the_real_measurements_pass_unchanged():
    passed = measured(Emulation(Scenario().changed(recording=recording("f9p-santo-domingo"))))
    real = read_all(data("f9p-santo-domingo/rover.crx.gz")).observations
    real = real.take(np.isin(real.time_s, passed.time_s)).only(Scenario().chosen_systems)
    assert len(passed) > 900
    for band in (Band.L1, Band.L2):
        np.testing.assert_array_equal(passed.tracks[band].code_m, real.tracks[band].code_m)
        np.testing.assert_array_equal(passed.tracks[band].carrier_m, real.tracks[band].carrier_m)


def test_a_front_on_real_noise_trips_the_monitor_and_its_folder_replays(tmp_path):
    scenario = Scenario().changed(recording=recording("fujisawa-drive"), events=[{"kind": "front", "arrival_s": 150}])
    emulation = Emulation(scenario)
    flown = fly(emulation, mode=Mode.DFREE)
    trips = [
        event.time_s - emulation.start_s
        for event in flown.events
        if (event.action, event.reason) == (Action.EXCLUDED, Reason.IONO_RATE_GROUND)
        and event.satellite == emulation.placed[0].satellite
    ]
    assert 150 < trips[0] < 160
    assert flown.available.any()
    assert not flown.misleading.any()

    write_folder(emulation, tmp_path)
    assert load_scenario(tmp_path / "scenario.toml").recording == scenario.recording
    summary = replay(from_emulated(tmp_path), tmp_path / "out", report=False)
    assert (summary["epochs"], summary["misleading"]) == (len(flown.elapsed_s), 0)
    assert summary["vertical_error_m"]["median"] < 1.5


@pytest.mark.parametrize(
    ("key", "file", "words"),
    [
        ("nav", "saitama/nav.rnx.gz", "No ephemeris fits"),
        ("air", "saitama/rover.crx.gz", "share no time"),
        ("air", "fujisawa-drive/nav.rnx.gz", "holds no measurements"),
    ],
)
def test_files_that_do_not_belong_together_are_refused(key, file, words):
    with pytest.raises(InputError, match=words):
        Emulation(Scenario().changed(recording=recording("fujisawa-drive", **{key: str(data(file))})))
