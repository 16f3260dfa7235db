"""A mark shares the station's error, has a bound of its own, and follows the survey."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest

from gbas_core.geodesy import from_enu_m, length, to_enu_m
from gbas_core.reasons import Reason
from gbas_formats.tables.epochs_csv import HEADER, format_rows, read_epochs
from lgf_service.site import load_site
from testbed.site_setup.survey_checks import check_survey
from tests.support import data, free_port
from tests.support.flights import MEMPHIS_M, some_epochs
from tests.support.live import write_toml
from tests.support.replays import real_pair, refusal, run, summary, xyz
from tests.support.survey_pairs import pair

PAD_ENU_M = np.array([30.0, 5.0, 1.0])


def receivers(offsets_enu_m, accuracy_m):
    positions_m = from_enu_m(np.array(offsets_enu_m, float), MEMPHIS_M).round(4).tolist()
    return [
        {"source": f"{n}.ubx", "ecef_m": at_m, "survey_accuracy_m": accuracy_m} for n, at_m in enumerate(positions_m)
    ]


def mark(site, own_vpl_m=3.0, share_m=8.0, point="pad", enu_m=PAD_ENU_M, command=summary):
    """From solutions that are all over the VAL of 10 m."""
    station_m = np.mean([one["ecef_m"] for one in tomllib.loads(site.read_text())["receivers"]], axis=0)
    position_m, ones = np.tile(from_enu_m(enu_m, station_m), (30, 1)), np.ones(30)
    epochs = replace(
        some_epochs(range(30), position_ecef_m=position_m, distance_m=length(position_m - station_m)),
        reason=np.full(30, Reason.VPL_OVER_LIMIT, np.uint8),
        vpl_m=(own_vpl_m + share_m) * ones,
        lpl_m=(1 + share_m) * ones,
        val_m=10 * ones,
        lal_m=17 * ones,
        survey_share_m=share_m * ones,
    )
    site.with_name("epochs.csv").write_text(HEADER + format_rows(epochs))
    return command("mark", point, site, site.with_name("epochs.csv"))


def broadcast(site):
    (approach,) = load_site(site).ground_settings().station.approaches
    return approach


def test_a_coarse_survey_does_not_stop_a_mark_and_is_not_in_its_bound(tmp_path):
    site = write_toml(tmp_path / "site.toml", receivers=receivers([(0, 0, 0)], 8.0))
    assert "exceeds the alert limit" in mark(site, own_vpl_m=11.0, command=refusal)
    assert mark(site)["mark_accuracy_m"] == broadcast(site).mark_accuracy_m == 3.0


@pytest.mark.parametrize(
    ("after", "shift_enu_m", "bound_m"),
    [
        ([(1, 0, -3), (11, 0, -3)], (1, 0, -3), 3.0),  # corrected
        ([(11, 0, -3), (1, 0, -3)], (1, 0, -3), 3.0),  # and reordered
        ([(1, 0, -3), (0, 40, 0), (11, 0, -3)], (1, 0, -3), 3.0),  # and another added
        ([(10, 0, 0)], (0, 0, 0), 3.0),  # one removed
        ([(0, 0, 12), (10, 0, 12)], (0, 0, 12), 3.0 + 12),  # by more than the surveys allow
        ([(1, 0, 0), (10, 2, 0)], (0, 0, 0), 3.0 + 8 + 0.5),  # set up anew
        ([(300, 0, 0), (310, 0, 0)], (0, 0, 0), 3.0 + 8 + 0.5),  # carried across the field
    ],
)
def test_a_mark_follows_antennas_that_are_edited_by_hand(tmp_path, after, shift_enu_m, bound_m):
    site = write_toml(tmp_path / "site.toml", receivers=receivers([(0, 0, 0), (10, 0, 0)], 8.0))
    marked_m = mark(site)["ecef_m"]
    write_toml(site, **tomllib.loads(site.read_text()) | {"receivers": receivers(after, 0.5)})
    pad = broadcast(site)
    assert to_enu_m(pad.threshold_ecef_m, marked_m) == pytest.approx(shift_enu_m, abs=0.001)
    assert pad.mark_accuracy_m == pytest.approx(bound_m, abs=0.001)
    assert any("Mark it again" in one.text for one in check_survey(load_site(site))) == (bound_m > 3.0)


def test_a_runway_with_one_typed_point_keeps_the_surveys_bound(tmp_path):
    far_m = xyz(from_enu_m((900, 0, 0), MEMPHIS_M))
    site = write_toml(tmp_path / "site.toml", receivers=receivers([(0, 0, 0)], 8.0))
    site.write_text(f"{site.read_text()}\n[[approaches]]\nname = '09'\nalignment.ecef_m = [{far_m}]\n")
    mark(site, point="threshold")
    assert broadcast(site).mark_accuracy_m == 8.0
    mark(site, point="alignment", enu_m=(900, 0, 0))
    assert broadcast(site).mark_accuracy_m == 3.0


def real_site(folder, *receiver_lines, rest=""):
    text = f"nav = '{data('saitama/nav.rnx.gz')}'\n[broker]\nport = {free_port()}\n"
    for end, lines in zip(("base", "rover"), receiver_lines, strict=False):
        text += f"[[receivers]]\nsource = '{data(f'saitama/{end}.crx.gz')}'\n{lines}\n"
    (folder / "site.toml").write_text(text + rest)
    return folder / "site.toml"


def stated(position_m, accuracy_m=None):
    return f"ecef_m = [{xyz(position_m)}]" + f"\nsurvey_accuracy_m = {accuracy_m}" * (accuracy_m is not None)


@pytest.mark.slow
@pytest.mark.parametrize("by_release_0_2", [False, True])
def test_a_mark_moves_with_a_new_survey(tmp_path, by_release_0_2):
    true_m = pair("saitama").base_m
    coarse_m = from_enu_m((1, 0, 2), true_m)
    site = real_site(tmp_path, stated(coarse_m, 4.0))
    if by_release_0_2:
        line = f"pad = {{ {stated(from_enu_m(PAD_ENU_M, coarse_m))} }}  # marked 2025-06-04 15:01:01 UTC, VPL 3.00 m, LPL 1.00 m"  # fmt: skip # noqa: E501
        site.write_text(f"{site.read_text()}\n[[approaches]]\nname = 'pad'\n{line}\n")
        assert broadcast(site).mark_accuracy_m == 3.0 + 4 + 4
    else:
        mark(site)
    result = run("survey", site, "--write", f"--at={xyz(true_m)}", "--accuracy=0.03")
    assert (result.code, "moves by 2.24 m" in result.err) == (0, True)
    written_m = tomllib.loads(site.read_text())["approaches"][0]["pad"]["ecef_m"]
    for pad_m in (written_m, broadcast(site).threshold_ecef_m):
        assert to_enu_m(pad_m, true_m) == pytest.approx(PAD_ENU_M, abs=0.001)
    assert (broadcast(site).mark_accuracy_m, load_site(site).survey.accuracy_m) == (3.0, 0.03)


@pytest.mark.slow
@pytest.mark.parametrize("accuracy_m", [0.03, 0, None])
def test_a_better_position_is_replaced_only_when_asked(tmp_path, accuracy_m):
    site = real_site(tmp_path, stated(pair("saitama").base_m, accuracy_m))
    before = site.read_text()
    result = run("survey", site, "--write")
    assert (result.code, "--replace" in result.err, site.read_text()) == (0, True, before)
    assert run("survey", site, "--write", "--replace").code == 0
    assert load_site(site).survey.accuracy_m > 3


@pytest.mark.slow
def test_a_new_antenna_is_measured_from_the_best_one_in_the_file(tmp_path):
    real = pair("saitama")
    site = real_site(tmp_path, "", stated(real.rover_m, 0.03))
    assert run("survey", site, "--write").code == 0
    added, kept = load_site(site).receivers
    assert (kept.ecef_m, kept.survey_accuracy_m) == (pytest.approx(real.rover_m, abs=1e-4), 0.03)
    assert np.linalg.norm(added.ecef_m - real.base_m) < added.survey_accuracy_m < 0.1


@pytest.mark.slow
def test_a_better_position_that_the_fixes_contradict_is_not_kept_silently(tmp_path):
    site = real_site(tmp_path, stated(from_enu_m((30, 0, 0), pair("saitama").base_m), 0.03))
    assert "add --replace" in refusal("survey", site, "--write")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("accuracy_m", "code", "said"),
    [(None, 1, "`survey_accuracy_m = METRES`"), (12, 0, "no room"), (9, 0, "too little room"), (0.1, 0, "9.90 m")],
)
def test_doctor_wants_an_accuracy_and_says_what_room_it_leaves(tmp_path, accuracy_m, code, said):
    site = real_site(tmp_path, stated(from_enu_m((0, 0, 6), pair("saitama").base_m), accuracy_m))
    result = run("doctor", site)
    assert (result.code, said in " ".join(result.out.split())) == (code, True)


@pytest.mark.slow
def test_the_debrief_gives_a_marks_error_and_judges_relative_to_it(tmp_path):
    sky, site = tmp_path / "sky", tmp_path / "sky/site.toml"
    assert run("emulate", "drone", "--out", sky).code == 0
    tables = tomllib.loads(site.read_text())
    del tables["approaches"]

    def replayed(error_enu_m, accuracy_m, out):
        shift_m = from_enu_m(error_enu_m, MEMPHIS_M) - MEMPHIS_M
        moved = [
            one | {"ecef_m": (one["ecef_m"] + shift_m).round(4).tolist(), "survey_accuracy_m": accuracy_m}
            for one in tables["receivers"]
        ]
        write_toml(site, **tables | {"receivers": moved})
        return summary("replay", sky, "--out", tmp_path / out)

    assert replayed((0, 0, 6), 12.0, "coarse")["available"] == 0
    first_tow_s = float((tmp_path / "coarse/epochs.csv").read_text().splitlines()[1].split(",")[1])
    assert run("mark", "pad", site, tmp_path / "coarse", "--until", first_tow_s + 200).code == 0
    tables["approaches"] = tomllib.loads(site.read_text())["approaches"]

    flown = replayed((0, 0, 6), 12.0, "marked")
    (marked,) = flown["marks"]
    assert abs(marked["error_enu_m"][2] - 6) < marked["mark_accuracy_m"]
    assert flown["availability"] > 0.8 and (flown["misleading"], len(flown["approaches"])) == (0, 2)
    assert "it was marked" in (tmp_path / "marked/report.html").read_text()

    (resurveyed,) = replayed((0, 0, 0), 0.03, "resurveyed")["marks"]
    assert resurveyed["error_enu_m"] == pytest.approx(np.subtract(marked["error_enu_m"], (0, 0, 6)), abs=0.01)
    # The distances to the station are the same as before, and only its summary shows that the run had another survey.
    assert "another position" in refusal("mark", "pad", site, tmp_path / "coarse", "--until", first_tow_s + 200)


@pytest.mark.slow
def test_a_short_marked_runway_raises_the_lpl_by_what_its_course_may_be_turned(tmp_path):
    real = pair("saitama")

    def lpl_m(before_m):
        points = {"threshold": before_m, "alignment": before_m + 125}
        approach = {"name": "09"} | {
            point: {"ecef_m": from_enu_m((east_m, 0, 0), real.rover_m).tolist(), "mark_accuracy_m": 0.5}
            for point, east_m in points.items()
        }
        file, out = write_toml(tmp_path / "road.toml", approaches=[approach]), tmp_path / f"out{before_m}"
        summary("replay", *real_pair("saitama"), "--mode=dfree", "--approach", file, "--out", out)
        return read_epochs(out / "epochs.csv").lpl_m[-1]

    assert lpl_m(500) - lpl_m(-50) == pytest.approx(2 * 0.5 * 500 / 125, abs=0.1)
