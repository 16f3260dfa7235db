"""Approaches to pads: their geometry, the site file, the links, and the levels that the engines give them."""

import json
from dataclasses import replace

import numpy as np
import pytest

from gbas_core.approach import Approach
from gbas_core.broadcast import Station
from gbas_core.error_model import DEFAULT_ERROR_MODEL
from gbas_core.errors import InputError
from gbas_core.geodesy import from_enu_m, to_ecef_m
from gbas_core.misleading import lateral_error_m
from gbas_core.screening.coverage import Coverage
from gbas_core.screening.rules import Rules
from gbas_formats.settings.toml import validate
from lgf_service.approaches import FinalApproach
from protocol.messages import StationMessage
from protocol.vdb.places import approach_fields

PAD_M = tuple(to_ecef_m(0.6, -1.5, 70).tolist())


def at(*enu_m):
    return from_enu_m(np.array(enu_m, float), PAD_M)


def place(*enu_m):
    return {"ecef_m": at(*enu_m).tolist()}


def approach(**settings):
    return validate({"name": "home"} | settings, FinalApproach, "site.toml").approach()


PAD = approach(pad=place(0, 0, 0))
RUNWAY = approach(name="09", threshold=place(0, 0, 0), alignment=place(900, 0, 0))


@pytest.mark.parametrize("angle_deg", [3, 15.1, 45, 89.999, 90])
def test_deviations_are_distances_from_the_path_and_limits_stay_put_at_any_angle(angle_deg):
    pad = approach(pad=place(0, 0, 0), alignment=place(4, 0, 0), glide_path_deg=angle_deg, lal_m=2)
    cosine, sine = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    up_the_path_m = np.array([0, 25, 2000])[:, None] * [-cosine, 0, sine]
    found = pad.deviations(from_enu_m(up_the_path_m + np.array([sine, 2.5, cosine]), PAD_M))
    assert found.lateral_m == pytest.approx(2.5, abs=1e-3) and found.vertical_m == pytest.approx(1, abs=1e-3)
    assert found.lateral_ddm[:2] == pytest.approx([0.155, 0.155 / 2], abs=1e-4)
    assert found.vertical_ddm[0] == pytest.approx(0.175 / 2.5)
    val_m, lal_m = pad.alert_limits_m(found.to_threshold_m, 4, 17)
    assert (val_m.tolist(), lal_m.tolist()) == ([4] * 3, [2] * 3)


def test_an_error_along_the_course_counts_at_a_pad_and_not_on_a_runway():
    error_m, steep = np.array([3.0, 4.0, 0.0]), replace(RUNWAY, glide_path_deg=60)
    found_m = [lateral_error_m(error_m, np.array(PAD_M), one) for one in (RUNWAY, steep, PAD)]
    assert found_m == pytest.approx([4, 5, 5])


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({}, "threshold is missing"),
        ({"pad": place(0, 0, 0), "threshold": place(0, 0, 0)}, "both"),
        ({"pad": place(0, 0, 0), "glide_path_deg": 45}, "alignment is missing"),
        ({"pad": place(0, 0, 0), "alignment": place(0, 0, 30)}, "0 m apart"),
        ({"pad": place(0, 0, 0), "glide_path_deg": 91}, "90"),
        ({"threshold": place(0, 0, 0), "alignment": place(20, 0, 0)}, "20 m apart"),
    ],
)
def test_an_approach_that_cannot_be_flown_is_refused(settings, said):
    with pytest.raises(InputError, match=said):
        approach(**settings)


def test_pads_keep_their_place_in_a_message_and_stay_out_of_the_vdb():
    second = replace(PAD, name="roof", glide_path_deg=30, decision_height_m=4)
    station = Station(reference_ecef_m=PAD_M, approaches=(PAD, RUNWAY, second))
    payload = StationMessage.from_station(station, 0.0).encode()
    assert StationMessage.decode(payload).to_station() == station
    assert [one["name"] for one in json.loads(payload)["approaches"]] == [PAD.name, "09", "roof"]
    assert [one["path"] for one in approach_fields(station.approaches, "TEST")] == ["09"]


def test_screening_reaches_a_distant_pad_with_the_levels_that_are_flown_there():
    far = Approach(name="far", threshold_ecef_m=at(7500, 0, 0), alignment_ecef_m=at(7600, 0, 0), glide_path_deg=90)
    coverage = Coverage(Station(reference_ecef_m=PAD_M, approaches=(far,)), (DEFAULT_ERROR_MODEL,), Rules(), 2000)
    places = [one for group in coverage.places.values() for one in group]
    assert {one.encounter.distance_m for one in places} == {2000, 8000}
    assert {(one.glide_path_rad, one.val_m) for one in places} == {(0, 10)}
