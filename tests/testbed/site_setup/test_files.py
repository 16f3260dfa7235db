"""Results of PPP services, and editing a site file in place. The results' numbers are made up."""

import re
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from airborne_client.aircraft import Aircraft
from gbas_core.errors import InputError
from gbas_formats.settings.toml import validate
from gbas_formats.tables.ppp_results import read_ppp_result
from lgf_service.site import load_site
from testbed.site_setup.draft import load_draft, write_positions
from testbed.site_setup.templates import aircraft_text, site_text
from tests.support.survey_pairs import CSRS

AT_M = np.array([2078720.6329, -5683487.5402, 2007608.6397])
OPUS = """\
ARP HEIGHT: 0.000                                OVERALL RMS: 0.012(m)

 REF FRAME: NAD_83(2011)(EPOCH:2010.0000)              ITRF2014 (EPOCH:2024.4180)

         X:      2078721.300(m)   0.020(m)           2078720.6329(m)   0.020(m)
         Y:     -5683489.400(m)   0.020(m)          -5683487.5402(m)   0.020(m)
         Z:      2007608.800(m)   0.020(m)           2007608.6397(m)   0.020(m)
"""


def saved(folder, text, name="result.sum"):
    (folder / name).write_bytes(text.encode())
    return folder / name


@pytest.mark.parametrize("text", [CSRS, OPUS, OPUS.replace("\n", "\r\n"), re.sub("(?m)^", "> ", OPUS)])
def test_the_estimate_in_the_global_frame_is_taken(tmp_path, text):
    known = read_ppp_result(saved(tmp_path, text))
    assert (known.position_ecef_m.tolist(), known.warnings) == (AT_M.tolist(), [])
    # Were the errors of 1 cm in X, Y and Z all one vertical error, it would be 1.53 cm.
    assert known.sigma_enu_m == pytest.approx([0.0138, 0.0144, 0.0523], abs=1e-4)


def test_a_national_frame_counts_in_the_bound(tmp_path):
    known = read_ppp_result(saved(tmp_path, CSRS.replace("IGS20", "NAD83")))
    assert "NAD83" in known.warnings[0] and 2 * np.linalg.norm(known.sigma_enu_m) > 2.2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CSRS.replace("ARP    0.000", "ARP    1.800"), "antenna height"),
        (OPUS.replace("HEIGHT: 0.000", "HEIGHT: 2"), "antenna height"),
        (CSRS + CSRS, "one static position"),
        (CSRS[:420], "one static position"),
        ("Your job has failed.", "one static position"),
        (CSRS.replace("-5683487.5402", "-568348.5402"), "not on the ground"),
    ],
)
def test_a_result_that_would_mislead_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_ppp_result(saved(tmp_path, text))


@given(st.sampled_from([CSRS, OPUS]), st.integers(0, len(CSRS)))
def test_a_result_cut_anywhere_is_right_or_refused(tmp_path_factory, text, end):
    try:
        known = read_ppp_result(saved(tmp_path_factory.mktemp("cut"), text[:end]))
    except InputError:
        return
    assert known.position_ecef_m.tolist() == AT_M.tolist()


def test_writing_positions_keeps_everything_else_and_the_old_ones_as_comments(tmp_path):
    text = """\
# My roof
[[receivers]]  # north
source = "a.ubx"
latitude_deg = 18.4682  # from a map
longitude_deg = -69.9101
height_m = 10

[[ receivers ]]
ecef_m = [
  2078720, -5683487,
  2007600,
]
source = "b.ubx"

[[approaches]]
name = "17"
alignment = { latitude_deg = 18.45, longitude_deg = -69.91, height_m = 9 }
[approaches.threshold]
latitude_deg = 18.46
longitude_deg = -69.91
height_m = 9
"""
    path = saved(tmp_path, text, "site.toml")
    for _ in range(2):
        write_positions(path, [AT_M, AT_M + 1], ["first", "second"], [4.0, 4.1])
    site = load_site(path)
    assert [receiver.ecef_m for receiver in site.receivers] == [AT_M.tolist(), (AT_M + 1).round(4).tolist()]
    assert site.approaches[0].threshold.height_m == 9
    assert all(line.strip() in path.read_text() for line in text.splitlines())
    assert [item.name for item in tmp_path.iterdir()] == ["site.toml"]


def test_a_layout_that_cannot_be_edited_is_left_alone(tmp_path):
    path = saved(tmp_path, text := 'receivers = [{ source = "a.ubx" }]\n', "site.toml")
    with pytest.raises(InputError, match="by hand"):
        write_positions(path, [AT_M], ["first"], [4.0])
    assert path.read_text() == text


def test_a_draft_still_refuses_an_unknown_setting(tmp_path):
    with pytest.raises(InputError, match="Did you mean baud"):
        load_draft(saved(tmp_path, '[[receivers]]\nsource = "a"\nboud = 9600\n', "site.toml"))


@pytest.mark.parametrize("uncomment", [lambda text: text, lambda text: re.sub("(?m)^# ", "", text)])
def test_the_written_files_load_with_and_without_their_commented_settings(tmp_path, uncomment):
    path = saved(tmp_path, uncomment(site_text('a "roof" {1}', ["C:\\one", "two"])), "site.toml")
    assert [receiver.source for receiver in load_draft(path).receivers] == ["C:\\one", "two"]
    memphis_m = np.array([2125.94, -5227786.87, 3641761.15])
    write_positions(path, [memphis_m, memphis_m + 1], ["", ""], [4.0, 4.1])
    aircraft = validate(tomllib.loads(uncomment(aircraft_text('a "roof" {1}', "COM4"))), Aircraft, "aircraft.toml")
    assert load_site(path).name == aircraft.station == 'a "roof" {1}'
