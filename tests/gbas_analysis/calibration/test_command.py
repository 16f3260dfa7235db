import csv
import gzip
import json

import hatanaka
import numpy as np
import pytest

from gbas_analysis.calibration.findings import findings, headline
from gbas_analysis.calibration.maths.overbound import CENTRES_DEG
from gbas_analysis.calibration.recordings import calibrate
from gbas_analysis.calibration.report import write_results
from gbas_core.error_model import DEFAULT_ERROR_MODEL, ErrorModel
from gbas_core.errors import InputError
from gbas_emulator.emulation import Emulation
from gbas_emulator.folder import write_folder
from gbas_emulator.scenario import Scenario
from gbas_formats.settings.error_models import load_error_model
from tests.support import data, gbas
from tests.support.calibrations import calibrated

BASE, NAV = "f9p-santo-domingo/base.crx.gz", "f9p-santo-domingo/nav.rnx.gz"
ELEVATION_RAD = np.radians(np.arange(91))


def test_the_command_writes_a_model_its_numbers_and_a_report(tmp_path):
    recording, out = tmp_path / "<b>roof$.crx.gz", tmp_path / "out"
    recording.symlink_to(data(BASE))
    run = gbas("calibrate", recording, "--nav", data(NAV), "--out", out, "--json")
    assert (run.returncode, run.stderr) == (0, "")
    summary = json.loads(run.stdout)
    assert summary == json.loads((out / "summary.json").read_text())

    model, smoothed = load_error_model(str(out)), summary["model"]["smoothed_m"]
    in_file_m, default_m = (each.smoothed_m(np.radians(CENTRES_DEG)) for each in (model, DEFAULT_ERROR_MODEL))
    thin = np.array(smoothed["thin"])
    assert in_file_m == pytest.approx(smoothed["model_by_bin"])
    assert thin.any() and (in_file_m >= default_m)[thin].all() and (in_file_m < default_m)[~thin].any()
    assert model.carrier_m(np.radians(CENTRES_DEG)) == pytest.approx(summary["model"]["carrier_m"]["model_by_bin"])
    assert model.carrier_m != DEFAULT_ERROR_MODEL.carrier_m
    assert f"thin = {json.dumps(smoothed['thin'])}" in (out / "error-model.toml").read_text()

    with (out / "sigma.csv").open() as file:
        measured = {(row["series"], row["smoothing_s"]) for row in csv.DictReader(file) if row["sigma"]}
    assert measured >= {(name, seconds) for name in ("sfcs", "dfree", "ifree_l2") for seconds in ("30", "100")}
    assert measured >= {(name, "0") for name in ("l1", "l2", "ifree_l2", "iono_rate", "divergence")}
    for name in ("autocorrelation.csv", "autoregression.csv", "sky.csv"):
        assert np.isfinite(np.genfromtxt(out / name, delimiter=",", skip_header=1)[:, -1]).sum() > 100

    page = (out / "report.html").read_text()
    assert page.count("<img") == 9 and "&lt;b&gt;roof" in page and "<b>" not in page and 'src="http' not in page


def test_bad_input_exits_2_and_leaves_nothing(tmp_path):
    run = gbas("calibrate", data(NAV), "--out", tmp_path / "out")
    assert run.returncode == 2 and "or QZSS raw measurements" in run.stderr
    assert not (tmp_path / "out").exists()


def test_ten_minutes_tighten_nothing_and_say_why():
    calibration = calibrated("saitama/base.crx.gz", "saitama/nav.rnx.gz")
    assert headline(calibration).startswith("Not calibrated")
    assert any("(10 min) is too short" in text and "It can give" in text for text in findings(calibration))
    for curve in ("raw_m", "smoothed_m"):
        ours, default = (getattr(model, curve)(ELEVATION_RAD) for model in (calibration.model, DEFAULT_ERROR_MODEL))
        assert (ours >= default).all()
    assert calibration.model.divergence_limit_m_s == DEFAULT_ERROR_MODEL.divergence_limit_m_s


@pytest.mark.parametrize(
    ("recording", "message"),
    [
        ("ubx/f9p-2hz-a.ubx.gz", "too short"),
        ("ubx/f9p-hpg111-no-sfrbx.ubx.gz", "--nav"),
    ],
)
def test_what_cannot_be_measured_keeps_the_defaults(recording, message, tmp_path):
    summary = write_results(calibrate([data(recording)]), tmp_path)
    assert message in " ".join(summary["findings"])
    assert load_error_model(str(tmp_path)) == ErrorModel(name=data(recording).name)


def test_one_frequency_keeps_the_defaults(tmp_path):
    write_folder(Emulation(Scenario().changed(duration_s=300, rate_hz=1, second_band="none")), tmp_path / "in")
    summary = write_results(calibrate([tmp_path / "in/air.ubx"]), tmp_path)
    assert "has one frequency" in " ".join(summary["findings"])
    assert load_error_model(str(tmp_path)) == ErrorModel(name="air.ubx")


def test_a_recording_that_is_spoofed_throughout_is_refused_for_that():
    with pytest.raises(InputError, match="reports spoofing throughout"):
        calibrate([data("ubx/l1-coldstart.ubx.gz")])


def test_rtcm_gives_what_the_same_stations_rinex_does():
    rtcm, rinex = (calibrated(f"stromlo/base.{kind}.gz", "stromlo/nav.rnx.gz") for kind in ("rtcm3", "crx"))
    assert rtcm.curves["raw_m"].spread.overall_sigma == pytest.approx(rinex.curves["raw_m"].spread.overall_sigma, 0.03)


@pytest.fixture(scope="module")
def rinex():
    header, *epochs = hatanaka.decompress(data(BASE)).decode().split("\n>")
    return lambda part: "\n>".join([header, *epochs[part]]).rstrip("\n") + "\n"


def test_files_in_any_order_join_into_one_recording(rinex, tmp_path):
    first, second, nav = tmp_path / "a.rnx", tmp_path / "b.rnx", tmp_path / "nav.rnx"
    first.write_text(rinex(slice(501)))  # as daily files do, both hold the epoch at which they meet
    second.write_text(rinex(slice(500, None)))
    nav.write_bytes(gzip.decompress(data(NAV).read_bytes()))
    shown = []
    joined, whole = calibrate([second, nav, first], progress=shown.append), calibrated(BASE, NAV)
    assert joined.measurements.arcs == whole.measurements.arcs
    assert joined.model.smoothed_m.values == pytest.approx(whole.model.smoothed_m.values, rel=0.01)
    assert shown == sorted(shown) and 0 < shown[0] < 0.6 and shown[-1] == pytest.approx(1)


@pytest.mark.parametrize(
    ("parts", "message"),
    [([slice(1)], "one epoch"), ([slice(0, 99, 8)], "every 120 s"), ([slice(9), slice(20, 60, 2)], "them apart")],
)
def test_unusable_rates_are_refused(parts, message, rinex, tmp_path):
    paths = [tmp_path / f"{number}.rnx" for number in range(len(parts))]
    for path, part in zip(paths, parts, strict=True):
        path.write_text(rinex(part))
    with pytest.raises(InputError, match=message):
        calibrate(paths)
