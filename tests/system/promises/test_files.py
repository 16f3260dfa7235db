"""Files stored by 12e39c8 open whole. That release wrote everything in released/, so none of it is ever edited.

version-1/ holds samples of the same formats with chosen values, which the readers' own tests check. They are not
edited either.
"""

import gzip
import json
import shutil
import tomllib
from contextlib import closing

import numpy as np
import pytest

from airborne_client.outputs.epochs_file import EpochsFile
from testbed import api
from tests.support.flights import some_epochs
from tests.support.replays import column, refusal, rows, run, summary
from tests.system.promises.listing import RELEASED

EMULATED, RECORDED = RELEASED / "emulated", RELEASED / "recorded"
EPOCHS = 38


def assert_same_flight(path, stored):
    """A later engine may weigh the satellites otherwise, but it solves the same epochs."""
    now, then = api.read_epochs(path), api.read_epochs(stored)
    assert np.isfinite(then["x_m"]).sum() > 10
    np.testing.assert_allclose(now["tow_s"], then["tow_s"], rtol=0, atol=0.005)  # then the tag, now the solved time
    for axis in ("x_m", "y_m", "z_m"):
        np.testing.assert_allclose(now[axis], then[axis], rtol=0, atol=2)


def sent(recording):
    (journal,) = recording.glob("lgf-*/*/journal.jsonl.gz")
    entries = map(json.loads, gzip.decompress(journal.read_bytes()).splitlines())
    return [(entry["topic"], entry["payload"]) for entry in entries if entry["type"] == "sent"]


@pytest.mark.parametrize("name", ["recorded", "recorded-vdb"])
@pytest.mark.parametrize("options", [[], ["--smoothing=100"]], ids=["as heard", "computed again"])
def test_a_recording_of_both_services_replays(name, options, tmp_path):
    summary("replay", RELEASED / name, *options, "--no-report", "--out", tmp_path)
    assert_same_flight(tmp_path / "epochs.csv", *(RELEASED / name).glob("air-*/*/epochs.csv"))


def test_a_recording_stays_smoothed_and_says_why(tmp_path):
    def replayed(*options):
        return summary("replay", RECORDED, *options, "--no-report", "--out", tmp_path)

    assert replayed("--smoothing=100")["inputs"]["estimator"] == "smoothed"
    asked = replayed("--mode=ifree", "--estimator=carrier")
    assert asked["estimators"]["carrier"] == 0 and any("--smoothing 100" in text for text in asked["warnings"])


@pytest.mark.parametrize("stored", [RELEASED / "live", *RELEASED.parent.glob("d9303ef/pad/air-*/0*")])
def test_a_client_keeps_a_released_clients_epochs_under_another_name(stored, tmp_path):
    shutil.copy(stored / "epochs.csv", tmp_path)
    for second in (1, 2):
        with closing(EpochsFile(tmp_path, "an aircraft")) as file:
            file.add(some_epochs([second]))
    assert (tmp_path / "epochs-1.csv").read_bytes() == (stored / "epochs.csv").read_bytes()
    assert len(api.read_epochs(tmp_path / "epochs.csv")["tow_s"]) == 2


def test_a_recording_exports_every_epoch_and_correction(tmp_path):
    for table in ("solutions", "corrections"):
        assert run("export", RECORDED, "--table", table, "--out", tmp_path / f"{table}.csv").code == 0
    assert len(rows(tmp_path / "solutions.csv")) == EPOCHS
    messages = [json.loads(payload) for topic, payload in sent(RECORDED) if topic.endswith("/corrections")]
    stored_m = [prc_m for one in messages for part in one["filters"].values() for prc_m in part["prc_m"]]
    np.testing.assert_array_equal(column(rows(tmp_path / "corrections.csv"), "prc_m"), np.array(stored_m, float))


def test_a_recording_of_a_later_version_or_a_damaged_one_is_refused(tmp_path):
    manifest = next(shutil.copytree(RECORDED, tmp_path / "later").glob("*/*/segment.json"))
    for text, said in (('{"version": 2}', "Upgrade"), ("[1]", "damaged"), ('{"version": 1}', "damaged")):
        manifest.write_text(text)
        assert said in refusal("replay", tmp_path / "later", "--out", tmp_path / "out")


@pytest.mark.usefixtures("undrawn")
def test_an_emulated_folder_replays_over_its_earlier_results(tmp_path):
    out = shutil.copytree(RELEASED / "replayed", tmp_path / "out")
    assert api.replay_folder(EMULATED, out=out)["misleading"] == 0
    assert_same_flight(out / "epochs.csv", RELEASED / "replayed/epochs.csv")


def test_a_scenario_runs_over_its_earlier_folder(tmp_path):
    out = shutil.copytree(EMULATED, tmp_path / "out")
    assert set(api.emulate(EMULATED / "scenario.toml", out)["files"]) >= {path.name for path in EMULATED.iterdir()}
    now, then = (rows(folder / "truth.csv") for folder in (out, EMULATED))
    assert now == then


@pytest.mark.parametrize("name", ["live", "demo", "replayed"])
def test_an_epochs_file_gives_every_value(name):
    epochs, table = api.read_epochs(RELEASED / name / "epochs.csv"), rows(RELEASED / name / "epochs.csv")
    keys = epochs.keys() & table[0].keys()
    assert keys >= {"tow_s", "x_m", "mode", "vpl_m", "available", "reason"}
    for key in keys:
        if key in ("mode", "reason"):
            assert epochs[key].tolist() == [row[key] for row in table]
        else:
            np.testing.assert_allclose(epochs[key], column(table, key), rtol=0, atol=1e-6)


def test_a_calibrated_error_model_sets_the_protection_level(tmp_path):
    model = RELEASED / "error-model.toml"
    told = api.replay_folder(EMULATED, out=tmp_path, error_model=model, report=False)
    assert told["inputs"]["air_error_model"] == tomllib.loads(model.read_text())["name"]
    assert told["vpl_m"] != api.replay_folder(EMULATED, out=tmp_path, error_model="default", report=False)["vpl_m"]


def test_the_files_of_gbas_init_work_once_filled_in(tmp_path):
    for name, port, source in (("site", "ACM0", "ground-1.ubx"), ("aircraft", "ACM1", "air.ubx")):
        text = (RELEASED / f"{name}.toml").read_text().replace(f"/dev/tty{port}", (EMULATED / source).as_posix())
        (tmp_path / f"{name}.toml").write_text(text)
    folder = shutil.copytree(EMULATED, tmp_path / "flight")
    at = ",".join(map(str, tomllib.loads((EMULATED / "site.toml").read_text())["receivers"][0]["ecef_m"]))
    assert (result := run("survey", tmp_path / "site.toml", f"--at={at}", "--write")).code == 0, result.err
    shutil.copy(tmp_path / "site.toml", folder / "site.toml")
    shutil.copy(tmp_path / "aircraft.toml", folder / "air.toml")
    api.replay_folder(folder, out=tmp_path / "out", report=False)
    assert_same_flight(tmp_path / "out/epochs.csv", RELEASED / "replayed/epochs.csv")
