"""--details and the export of corrections, read as a researcher would."""

import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest

from gbas_core.atmosphere import obliquity
from gbas_core.signals import Band, satellite_name
from tests.support import ROOT, data
from tests.support.altered_pairs import moved, replayed, shortened, standing_at, thinned, with_gradient
from tests.support.pairs import load
from tests.support.replays import refusal, run, summary

RECORDED = ROOT / "tests/system/promises/released/recorded"
NAMES = ["satellites.csv", "bounds.csv", "ground.csv", "corrections.csv"]


@pytest.fixture(scope="module")
def pair():
    folder = data("fujisawa-drive")
    at = ",".join(map(str, tomllib.loads((folder / "truth.toml").read_text())["base_ecef_m"]))
    files = {"ground": "base.crx.gz", "air": "rover.crx.gz", "nav": "nav.rnx.gz"}
    return ["replay", f"--ground-at={at}", *(f"--{key}={folder / name}" for key, name in files.items()), "--no-report"]


@pytest.fixture(scope="module")
def detailed(pair, tmp_path_factory):
    out = tmp_path_factory.mktemp("detailed")
    assert summary(*pair, "--mode=dfree", "--mask=10", "--details", "--out", out)["details"] == NAMES
    return out


def exported(source, out):
    result = run("export", source, "--table=corrections", "--out", out)
    assert result.code == 0, result.err
    return pd.read_csv(out)


@pytest.mark.usefixtures("undrawn")
def test_a_refit_from_the_table_alone_stays_put_and_gives_the_fault_free_level(detailed):
    table, bounds = pd.read_csv(detailed / "satellites.csv"), pd.read_csv(detailed / "bounds.csv", index_col="tow_s")
    epochs = pd.read_csv(detailed / "epochs.csv", index_col="tow_s")
    assert table.groupby("tow_s").used.sum().equals(epochs.satellites)
    solved = table[(table.used == 1) & table.tow_s.isin(epochs.dropna(subset="vpl_m").index)].groupby("tow_s")
    assert len(solved) > 300 and set(bounds.estimator) == {"smoothed", "carrier"}
    for tow_s, rows in solved:
        azimuth, elevation = np.radians(rows[["azimuth_deg", "elevation_deg"]].to_numpy().T)
        towards = np.c_[np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth), np.sin(elevation)]
        gain = np.linalg.pinv(np.c_[-towards, pd.get_dummies(rows.satellite.str[0])] / rows[["sigma_m"]].to_numpy())
        if bounds.estimator[tow_s] == "smoothed":
            assert np.linalg.norm(gain[:3] @ (rows.residual_m / rows.sigma_m)) < 0.01
            assert rows.k_ffmd.iloc[0] * np.linalg.norm(gain[2]) == pytest.approx(bounds.vpl_h0_m[tow_s], rel=5e-3)
        else:  # the table has only the diagonal of the carrier's covariance
            assert abs(rows.gain_vertical @ rows.residual_m) < 0.01
            assert 0.3 < rows.k_ffmd.iloc[0] * np.linalg.norm(gain[2]) / bounds.vpl_h0_m[tow_s] < 3
        bound_m = bounds[f"vpl_{bounds.vpl_bound[tow_s]}_m"][tow_s]
        assert bound_m + bounds.vpl_slew_m[tow_s] == pytest.approx(epochs.vpl_m[tow_s], abs=1e-3)


@pytest.mark.parametrize("count", [2, None])
def test_the_ionosphere_columns_show_a_known_gradient_within_their_sigma(count, tmp_path):
    pair = moved(shortened(thinned(load("stromlo"), 5), 400), standing_at(5000), doppler=False)
    slots = pair.rover.satellites[np.isfinite(pair.rover.tracks[Band.L1].carrier_m).all(0)][:count]
    replayed(with_gradient(pair, 400, slots), tmp_path, "--details")
    table = pd.read_csv(tmp_path / "out/satellites.csv").dropna(subset="iono_difference_m")
    table = table[table.tow_s > table.tow_s.min() + 200]
    true_m = 2.0 * table.satellite.isin(map(satellite_name, slots)) * obliquity(np.radians(table.elevation_deg))
    error_m = table.iono_difference_m - true_m
    error_m -= error_m.groupby(table.tow_s).transform("mean")
    assert len(table) > 400 and (error_m.abs() < 2 * table.iono_difference_sigma_m).all()
    assert error_m.std() < 0.3 * true_m.std()


def test_the_grounds_table_gives_the_broadcast_correction(detailed):
    keys = ["tow_s", "satellite"]
    sent = pd.read_csv(detailed / "corrections.csv").query("filter == 'dfree' and reason == 'ok'")
    both = sent.merge(pd.read_csv(detailed / "ground.csv"), on=keys)
    assert len(both) == len(sent) > 3000
    clock_m = (both.prc_m - both.raw_correction_dfree_m).groupby([both.tow_s, both.satellite.str[0]])
    assert (clock_m.max() - clock_m.min()).max() < 0.002


def test_details_change_no_row_and_a_plain_replay_exports_the_same_corrections(pair, detailed, tmp_path):
    out = shutil.copytree(detailed, tmp_path / "out")
    kept = exported(out, tmp_path / "kept.csv")
    summary(*pair, "--mode=dfree", "--mask=10", "--out", out)
    assert {path.name for path in out.glob("[!.]*")} == {"epochs.csv", "events.csv", "summary.json"}
    assert (out / "epochs.csv").read_text() == (detailed / "epochs.csv").read_text()
    assert exported(out, out / "corrections.csv").equals(kept)
    summary(*pair, "--out", out)
    assert (out / "corrections.csv").exists()  # the user's export is not the replay's to remove


def test_corrections_that_would_differ_are_refused(emulated, tmp_path, monkeypatch):
    shutil.copytree(emulated, tmp_path / "flight")
    monkeypatch.chdir(tmp_path)
    summary("replay", "flight", "--systems=gps", "--smoothing=30", "--no-report", "--out", "out")
    monkeypatch.chdir(tmp_path / "out")
    assert set(exported(".", tmp_path / "out.csv").satellite.str[0]) == {"G"}
    site = tmp_path / "flight/site.toml"
    site.write_text(site.read_text().replace("gad-c", "gad-b"))
    assert "--details" in refusal("export", ".", "--table=corrections", "--out", tmp_path / "changed.csv")
    assert set(exported(tmp_path / "flight", tmp_path / "flight.csv").satellite.str[0]) == {"G", "E"}


def test_a_recorded_run_has_both_ends_details(tmp_path):
    assert summary("replay", RECORDED, "--details", "--no-report", "--out", tmp_path / "out")["details"] == NAMES
    tables = {name: pd.read_csv(tmp_path / "out" / name) for name in NAMES}
    assert tables["satellites.csv"].sigma_m.count() and tables["ground.csv"].smoothed_dfree_m.count()
    assert tables["corrections.csv"].equals(exported(RECORDED, tmp_path / "sent.csv"))
