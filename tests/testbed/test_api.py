import inspect
import re
import tomllib

import numpy as np
import pytest

from testbed import api
from testbed.cli import replay
from tests.support import ROOT, data
from tests.support.replays import summary

EMULATED = ROOT / "tests/system/promises/released/emulated"


@pytest.mark.slow
def test_the_manuals_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/api.md").read_text(), re.DOTALL)[1], {})
    lines = re.findall(r"(\w+): \d+% available, (\d+) misleading, worst ([\d.]+) m", capsys.readouterr().out)
    assert [(mode, misleading) for mode, misleading, _ in lines] == [
        (mode, "0") for mode in ("sfcs", "dfree", "ifree", "auto")
    ]
    assert float(lines[0][2]) > float(lines[1][2])


@pytest.mark.usefixtures("undrawn")
def test_a_real_pair(tmp_path):
    folder = data("saitama")
    truth = tomllib.loads((folder / "truth.toml").read_text())
    assert api.inspect(folder / "rover.crx.gz")["epochs"] == 601
    summary = api.replay(
        ground=[(folder / "base.crx.gz", truth["base_ecef_m"])],
        air=str(folder / "rover.crx.gz"),
        nav=[folder / "nav.rnx.gz"],
        truth=np.array(truth["rover_ecef_m"]),
        mode="dfree",
        out=tmp_path,
    )
    epochs = api.read_epochs(tmp_path / "epochs.csv")
    assert summary["available"] == epochs["available"].sum() > 400
    assert set(epochs["mode"]) == {"dfree"}
    assert (np.abs(epochs["up_error_m"]) < epochs["vpl_m"]).all()


def test_every_option_of_the_command_is_an_argument():
    renamed = {"val": "val_m", "lal": "lal_m", "mask": "mask_deg", "smoothing": "smoothing_s", "plugin": "plugins"}
    renamed |= {"lever_arm": "lever_arm_m", "no_report": "report", "ground_at": "ground"}
    renamed |= {"ground_accuracy": "ground_accuracy_m", "virtual_distance": "virtual_distance_m"}
    options = {renamed.get(name, name) for name in inspect.signature(replay.command).parameters} - {"as_json"}
    assert options - set(inspect.signature(api.replay).parameters) == {"folder", "aircraft"}
    assert options - set(inspect.signature(api.replay_folder).parameters) == {"ground", "air"}


def test_a_replay_in_memory_is_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = {"smoothing_s": 30, "val_m": 7, "service": "cat1", "policy": "first-exclusion", "systems": ["gps"]}
    held = api.replay_folder(EMULATED, **settings, air_error_model="aad-a", lever_arm_m=(0, 0, 1), details=True)
    assert list(tmp_path.iterdir()) == []
    options = "--smoothing=30 --val=7 --service=cat1 --policy=first-exclusion --systems=gps --air-error-model=aad-a"
    tables = held.pop("tables")
    assert held == summary(
        "replay", EMULATED, *options.split(), "--lever-arm=0,0,1", "--details", "--no-report", "--out=."
    )
    assert list(tables) == ["epochs", "events", "satellites", "bounds", "ground", "corrections"]
    np.testing.assert_equal(tables, api.read_tables("."))
    for name, column in api.read_epochs("epochs.csv").items():
        assert tables["epochs"][name].tolist() == pytest.approx(column.tolist(), nan_ok=True)


def test_events_need_a_truth_and_known_settings():
    folder = data("saitama")
    truth = tomllib.loads((folder / "truth.toml").read_text())
    pair = {"ground": [(folder / "base.crx.gz", truth["base_ecef_m"])], "air": folder / "rover.crx.gz"}
    with pytest.raises(api.InputError, match="truth"):
        api.replay(**pair, events=[{"kind": "front"}])
    with pytest.raises(api.InputError, match="slope_mm_km"):
        api.replay(**pair, truth=truth["rover_ecef_m"], events=[{"kind": "front", "slope_mm": 1}])


def test_bad_input_raises_the_public_error(tmp_path):
    with pytest.raises(api.InputError, match=r"missing\.ubx"):
        api.inspect(tmp_path / "missing.ubx")
