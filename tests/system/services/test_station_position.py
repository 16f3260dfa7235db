"""A station's position, from the survey to the aircraft's solutions."""

import numpy as np

from gbas_core.geodesy import from_enu_m, to_enu_m
from gbas_formats.tables.epochs_csv import read_epochs
from lgf_service.site import load_site
from tests.support.live import service, write_toml
from tests.support.pairs import load
from tests.support.replays import run, xyz


def fly(pair, site, broker, out, **settings):
    with service("air", pair.aircraft(broker=broker.table, **settings), "--out", out) as air:
        air.expect("Waiting for corrections")
        with service("lgf", site) as lgf:
            assert (lgf.wait(), air.wait()) == (0, 0), lgf.output() + air.output()
    return read_epochs(out / "epochs.csv"), lgf.output()


def test_a_live_station_with_a_wrong_height_serves_nothing_and_says_why(pair, broker, tmp_path):
    pair = pair().cut(90)
    high = {"source": str(pair.base), "ecef_m": from_enu_m((0, 0, 20), pair.base_ecef_m).tolist()}
    epochs, said = fly(pair, pair.site(broker=broker.table, receivers=[high]), broker, tmp_path / "out")
    assert len(epochs) == 90 and not epochs.available.any()
    assert "too high. Is it a height above the sea?" in said


def test_a_survey_by_code_raises_every_level_until_it_is_replaced(pair, broker, tmp_path):
    pair = pair()
    site = write_toml(tmp_path / "site.toml", nav=str(pair.nav), speed=1000, broker=broker.table)
    site.write_text(f"{site.read_text()}[[receivers]]\nsource = '{pair.base}'\n")
    assert run("survey", site, "--write").code == 0
    (receiver,) = load_site(site).receivers
    assert np.linalg.norm(np.subtract(receiver.position_ecef_m, pair.base_ecef_m)) < receiver.survey_accuracy_m < 7
    site.write_text(site.read_text().replace(str(pair.base), str(pair.cut(90).base)))
    epochs, _ = fly(pair, site, broker, tmp_path / "out")
    assert np.isfinite(epochs.vpl_m).any() and np.nanmin(epochs.vpl_m) > receiver.survey_accuracy_m

    assert run("survey", site, "--write", f"--at={xyz(pair.base_ecef_m)}", "--accuracy=0.05").code == 0
    assert not load_site(site).ground_settings().station.coarsely_surveyed


def test_a_live_station_that_states_no_accuracy_counts_only_what_its_fixes_show(pair, broker, tmp_path):
    pair, recording = pair("stromlo").cut(90), {"directory": str(tmp_path / "recorded")}
    low = {"source": str(pair.base), "ecef_m": from_enu_m((0, 0, -6), pair.base_ecef_m).tolist()}
    site = pair.site(broker=broker.table, receivers=[low], recording=recording)
    epochs, said = fly(pair, site, broker, tmp_path / "out", recording=recording)
    solved = np.isfinite(epochs.vpl_m)
    error_m = to_enu_m(epochs.position_ecef_m, load("stromlo").rover_ecef_m[0])[solved, 2]
    assert solved.sum() > 60 and (epochs.survey_share_m[solved] > 6).all()
    assert (np.abs(error_m) < epochs.vpl_m[solved]).all()
    assert "Add the line `survey_accuracy_m = METRES`" in said

    # With --smoothing, the corrections and the bound are computed again from the station's measurements.
    for column, options in (("vpl_m", []), ("survey_share_m", ["--smoothing=100"])):
        assert run("replay", tmp_path / "recorded", "--no-report", "--out", tmp_path / column, *options).code == 0
        again = read_epochs(tmp_path / column / "epochs.csv")
        np.testing.assert_allclose(getattr(again, column)[solved], getattr(epochs, column)[solved], atol=0.002)
