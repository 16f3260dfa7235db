"""The packaged geoid, and positions that are typed with a height above the sea."""

import numpy as np
import pytest

from gbas_core.errors import InputError
from gbas_core.geodesy import to_geodetic
from gbas_formats.geoid import geoid_height_m
from gbas_formats.settings.toml import validate
from lgf_service.site import ReferenceReceiver

# The test points that NGA publishes with its EGM96 interpolation program: latitude, longitude and height.
NGA = [
    (38.6281550, 269.7791550, -31.628),
    (-14.6212170, 305.0211140, -2.969),
    (46.8743190, 102.4487290, -43.575),
    (-23.6174460, 133.8747120, 15.871),
    (38.6254730, 359.9995000, 50.066),
    (-0.4667440, 0.0023000, 17.329),
]
ANTENNA = {"source": "a.ubx", "latitude_deg": 38.628155, "longitude_deg": -90.220845, "height_above_sea_m": 150.0}


def test_the_model_gives_the_published_heights():
    latitude_deg, longitude_deg, expected_m = np.transpose(NGA)
    assert geoid_height_m(np.radians(latitude_deg), np.radians(longitude_deg)) == pytest.approx(expected_m, abs=0.03)


def test_there_is_no_step_at_the_date_line_or_the_poles():
    assert np.ptp(geoid_height_m(0.3, np.array([np.pi - 1e-7, np.pi, -np.pi, 1e-7 - np.pi]))) < 0.001
    assert np.ptp(geoid_height_m([[np.pi / 2], [-np.pi / 2]], np.linspace(-np.pi, np.pi, 9)), axis=1).max() < 0.001


@pytest.mark.parametrize(("stated_m", "bound_m"), [(0.05, 2.05), (0, 0), (None, None)])
def test_a_height_above_the_sea_is_converted_and_its_bound_allows_for_the_model(stated_m, bound_m):
    antenna = validate(ANTENNA | {"survey_accuracy_m": stated_m}, ReferenceReceiver, "site.toml")
    assert to_geodetic(antenna.position_ecef_m)[2] == pytest.approx(150 - 31.628, abs=0.03)
    assert antenna.survey_accuracy_m == bound_m


@pytest.mark.parametrize(
    ("extra", "text"),
    [
        ({"height_m": 118.0}, "not both"),
        ({"ecef_m": [6378137.0, 0, 0]}, "either ecef_m"),
        ({"height_above_sea_m": 15_000.0}, "not on the ground"),
        ({"latitude_deg": float("nan")}, "latitude_deg"),
    ],
)
def test_a_height_above_the_sea_is_checked(extra, text):
    with pytest.raises(InputError, match=text):
        validate(ANTENNA | extra, ReferenceReceiver, "site.toml")
