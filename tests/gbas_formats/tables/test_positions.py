from dataclasses import replace

import numpy as np
import pytest

from gbas_core.errors import InputError
from gbas_core.gps_time import from_week
from gbas_core.reasons import REASONS, Caution
from gbas_formats.tables.epochs_csv import HEADER, format_rows, read_epochs
from gbas_formats.tables.truth import read_truth
from tests.support import ROOT
from tests.support.flights import some_epochs

SAMPLE = ROOT / "tests/system/promises/version-1/epochs.csv"
TRUTH = "gps_week,tow_s,x_m,y_m,z_m,fixed\n2000,10,6378137,0,0,1\n2000,11,6378139,0,0,1\n2000,12,6378000,0,0,0\n"
TITLES = "% program : RTKLIB\n%  {}  {}  b c Q ns\n"


def written(tmp_path, text):
    (tmp_path / "file").write_text(text)
    return tmp_path / "file"


@pytest.mark.parametrize(
    "text",
    [
        TRUTH,
        TRUTH.replace(",", ";").replace(";1\n", ";TRUE\n"),
        TRUTH.replace("6378000,0,0,0", ",,,"),
        "\n".join(TRUTH.splitlines()[row] for row in (0, 3, 2, 2, 1)),
        TITLES.format("GPST", "x-ecef(m)")
        + "2000 10 6378137 0 0 1 9\n2000 11 6378139 0 0 1 9\n2000 12 6378000 0 0 2 9",
        # Week 2000 began on 2018-05-06, when UTC was 18 s behind GPS time.
        TITLES.format("UTC", "latitude(deg)") + "2018/05/05 23:59:52 0 0 0 1 9\n2018/05/05 23:59:53 0 0 2 1 9\n",
        TITLES.format("JST", "latitude(d'\")")
        + "2018/05/06 08:59:52 0 0 0 0 0 0 0 1\n2018/05/06 08:59:53 0 0 0 0 0 0 2 1",
    ],
    ids=lambda _: "",
)
def test_only_fixed_rows_count_in_any_form(tmp_path, text):
    x_m = read_truth(written(tmp_path, text)).at(from_week(2000, 0) + np.array([9, 9.996, 10.5, 11, 11.5, 12]))[:, 0]
    np.testing.assert_allclose(x_m - 6378137, [np.nan, 0, 1, 2, np.nan, np.nan], atol=1e-6)


def test_minutes_west_of_greenwich_keep_their_sign(tmp_path):
    text = TITLES.format("GPST", "latitude(d'\")") + "2000 10 0 00 00.0 -0 30 00.0 0 1 9\n"
    assert read_truth(written(tmp_path, text)).position_ecef_m[0, 1] == pytest.approx(
        -6378137 * np.sin(np.radians(0.5))
    )


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (TRUTH.replace(",1\n", ",0\n"), "no fixed position"),
        (TRUTH.replace(",1\n", ",2\n"), "line 2: fixed is '2'"),
        (TRUTH.replace("6378139", "6378"), "not near the Earth's surface"),
        (TRUTH.replace("2000,11", "2000,10"), "two positions"),
        (TRUTH.replace("2000,11", "2000,700000"), "line 3: tow_s"),
        ("gps_week,tow_s,x_m,y_m,z_m\n2000,10,4000000,3000000,4000000.25\n2000,11,4000000,3000000,4000", "cut short"),
        (TITLES.format("GPST", "e-baseline(m)"), "baselines"),
        (TITLES.format("GPST", "x-ecef(m)"), "no fixed position"),
        (TITLES.format("GPST", "x-ecef(m)") + "2000 10 6378137 0", "line 3"),
        ("% (lat/lon/height=WGS84/geodetic)\n" + TITLES.format("GPST", "latitude(deg)"), "not WGS84 ellipsoidal"),
    ],
    ids=lambda _: "",
)
def test_a_truth_that_cannot_be_trusted_is_refused(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        read_truth(written(tmp_path, text))


def test_the_version_1_epochs_sample_is_read_and_written_the_same():
    epochs = read_epochs(SAMPLE)
    assert epochs.cautions[1] == Caution.NO_CROSS_CHECK | Caution.COARSE_IONO_MONITOR
    assert (epochs.available.tolist(), epochs.error_enu_m[1, 2]) == ([False, True], 0.54)
    header, *rows = SAMPLE.read_text().splitlines()
    written_now = (HEADER + format_rows(epochs)).splitlines()
    assert written_now[0].startswith(f"{header},estimator,")
    assert written_now[1:] == [f"{row},smoothed,,,,,,,0.000,0,,,,,0,not_checked" for row in rows]


def test_every_reason_survives_and_no_number_is_nan_or_infinite(tmp_path):
    epochs = some_epochs(range(len(REASONS)), reason=np.uint8(REASONS), vpl_m=np.full(len(REASONS), np.inf))
    read = read_epochs(written(tmp_path, HEADER + format_rows(epochs)))
    assert read.reason.tolist() == list(REASONS) and np.isnan(read.vpl_m).all()
    last_instant = replace(some_epochs([0]), time_s=np.array([from_week(2000, 604_799.9998)]))
    assert format_rows(last_instant).startswith("2001,0.000,")


@pytest.mark.parametrize("deviation_m", [None, np.nan, -12.5])
def test_an_epochs_file_cut_anywhere_in_its_last_row_keeps_the_others(tmp_path, deviation_m):
    text = SAMPLE.read_text()
    if deviation_m is not None:
        text = HEADER + format_rows(replace(read_epochs(SAMPLE), deviations=np.full((2, 6), deviation_m)))
    for size in range(text.rindex("\n2370"), len(text) - 1):
        assert len(read_epochs(written(tmp_path, text[:size] + "\0" * 9))) == 1
    assert len(read_epochs(written(tmp_path, text[:-1]))) == 2


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [(",1\n", ",2\n", "Upgrade"), (",1,ok", ",0,ok", "exactly where"), ("ifree", "best", "does not write")],
)
def test_a_newer_or_contradictory_epochs_file_is_refused(tmp_path, old, new, said):
    with pytest.raises(InputError, match=said):
        read_epochs(written(tmp_path, SAMPLE.read_text().replace(old, new)))
