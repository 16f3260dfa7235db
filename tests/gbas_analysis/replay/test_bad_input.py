import gzip
import tomllib

import numpy as np
import pytest

from gbas_core.geodesy import enu_axes, to_ecef_m, to_geodetic
from gbas_formats.measurements.files import open_bytes
from tests.support import data
from tests.support.replays import real_pair, refusal, run, summary, xyz

PAIR = "fujisawa-drive"


@pytest.fixture
def refused(tmp_path):
    def message(*more, **changes):
        text = refusal("replay", *real_pair(PAIR, **changes), *more, "--out", tmp_path / "new/out")
        assert not (tmp_path / "new").exists()
        return text

    return message


def base_m():
    return np.array(tomllib.loads(data(f"{PAIR}/truth.toml").read_text())["base_ecef_m"])


@pytest.mark.parametrize("option", ["ground", "air", "nav", "truth"])
@pytest.mark.parametrize(
    "content",
    [None, b"", b"Dear all,\nthe data is attached.\n", gzip.compress(b"x" * 99, mtime=0)[:15]],
    ids=["missing", "empty", "letter", "cut gzip"],
)
def test_a_missing_empty_or_foreign_file_is_named(refused, tmp_path, option, content):
    path = tmp_path / "odd-file"
    if content is not None:
        path.write_bytes(content)
    message = refused(**{option: path})
    assert str(path) in message and (content != b"" or "empty" in message)


@pytest.mark.parametrize("end", ["ground", "air"])
def test_a_cut_file_is_used_as_far_as_it_goes_and_says_so(tmp_path, end):
    with open_bytes(data(f"{PAIR}/{'base' if end == 'ground' else 'rover'}.crx.gz")) as file:
        whole = file.read()
    (tmp_path / "cut.obs").write_bytes(whole[: len(whole) // 2])
    result = run("replay", *real_pair(PAIR, **{end: tmp_path / "cut.obs"}), "--no-report", "--out", tmp_path / "out")
    assert result.code == 0 and "cut.obs: The file is cut short" in result.err
    assert ("before the airborne recording does" in result.err) == (end == "ground")


def test_no_ephemeris_or_another_days(refused):
    assert "no ephemeris" in (message := refused(nav=None)) and "--nav" in message
    assert "No ephemeris is valid" in (message := refused(nav=data("stromlo/nav.rnx.gz"))) and "2018-07-1" in message
    assert "holds no ephemeris" in refused(nav=data(f"{PAIR}/base.crx.gz"))
    assert "ephemerides but no measurements" in refused(air=data(f"{PAIR}/nav.rnx.gz"))
    raw = data("ubx/f9p-hpg111-no-sfrbx.ubx.gz")
    assert "RXM-SFRBX" in refused(ground=raw, air=raw, nav=None, truth=None)


@pytest.mark.parametrize("end", ["ground", "air"])
def test_no_common_time(refused, end):
    message = refused(**{end: data("stromlo/base.crx.gz")})
    assert "no time in common" in message and "2018-07-14" in message and "2021-" in message


def test_latitude_and_longitude_swapped_or_given_for_ecef(refused):
    latitude, longitude, height_m = to_geodetic(base_m())
    assert "swapped?" in refused(ground_at=xyz(to_ecef_m(longitude, latitude, height_m)))
    assert "longitude's sign" in refused(ground_at=xyz(to_ecef_m(latitude, -longitude, height_m)))
    assert "first two swapped" in refused(ground_at="139.47,35.33,46")
    assert "looks like latitude, longitude and height" in refused(ground_at="35.33,139.47,46")
    assert "km below" in refused(ground_at=xyz(base_m() / 1000))


@pytest.mark.parametrize(("offset_m", "said"), [(60, " m from"), (208_000, "208 km from")])
def test_a_reference_position_far_from_the_own_fix(refused, offset_m, said):
    message = refused(ground_at=xyz(base_m() + offset_m * enu_axes(base_m())[0]))
    assert said in message and "own fix" in message and "base.crx.gz" in message


def test_a_doubtful_reference_position_is_a_warning(tmp_path):
    options = real_pair(PAIR, ground_at=xyz(base_m() + 14 * enu_axes(base_m())[0]))
    assert "own fix" in summary("replay", *options, "--no-report", "--out", tmp_path)["warnings"][0]


@pytest.mark.parametrize(
    ("option", "said"),
    [
        ("--mode=fast", "auto, sfcs, dfree, ifree"),
        ("--mask=95", "between 0 and 89"),
        ("--mask=nan", "between 0 and 89"),
        ("--smoothing=0", "--smoothing must be"),
        ("--systems=glonass", "gps, galileo"),
        ("--error-model=gad-z", "Did you mean"),
        ("--ground-at=0,0,0", "Earth's centre"),
        ("--ground-at=-3959400,3385704,3667523", "1 --ground and 2 --ground-at"),
        ("--truth=1,2", "latitude and longitude"),
        ("--aircraft=air", "--air"),
        ("folder", "not both"),
    ],
)
def test_a_bad_option(refused, option, said):
    name, _, value = option.partition("=")
    assert said in (refused(truth=value) if name == "--truth" else refused(option))


def test_the_truth_of_another_day_leaves_earlier_results_alone(emulated, tmp_path):
    summary("replay", emulated, "--no-report", "--out", tmp_path)
    earlier = {path: path.read_bytes() for path in tmp_path.iterdir()}
    message = refusal("replay", emulated, "--truth", data(f"{PAIR}/trajectory.csv"), "--out", tmp_path)
    assert "does not overlap" in message
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == earlier


def test_an_input_is_never_overwritten(emulated, tmp_path):
    truth = tmp_path / "epochs.csv"
    truth.write_bytes((emulated / "truth.csv").read_bytes())
    assert "would be overwritten" in refusal("replay", emulated, "--truth", truth, "--out", tmp_path)
    assert truth.read_bytes() == (emulated / "truth.csv").read_bytes()


def test_what_is_not_a_folder_to_replay(emulated, tmp_path):
    out = ("--out", tmp_path / "out")
    assert "--ground is missing" in refusal("replay", *out)
    assert "no such folder" in refusal("replay", tmp_path / "absent", *out)
    assert "--ground FILE" in refusal("replay", tmp_path, *out)
    assert "--ground FILE" in refusal("replay", emulated / "air.ubx", *out)
    assert "is a file" in refusal("replay", emulated, "--out", emulated / "air.ubx")


def test_a_reference_antenna_that_walks_away_is_named(tmp_path):
    walk = data("ubx/l1l2l5-walk-4hz.ubx.gz")
    told = summary(
        "replay", "--ground", walk, "--ground-at=-1276958,-4717221,4087222", "--air", walk, "--out", tmp_path
    )
    assert "feeds both ends" in told["warnings"][0] and "its antenna moved" in told["warnings"][-1]
