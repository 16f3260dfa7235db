import numpy as np
import pytest

from gbas_core.errors import InputError
from gbas_core.geodesy import direction_enu, from_enu_m, to_ecef_m
from gbas_core.threat import KONNO, LEE_CONUS, Wedge, pierce_point_en_m
from gbas_formats.settings.threat import ThreatSettings
from gbas_formats.settings.toml import validate
from tests.support.threats import contains


def threat(**table):
    return validate(table, ThreatSettings, "site.toml").threat_model()


@pytest.mark.parametrize(
    ("speed_m_s", "elevation_deg", "slope_mm_km"),
    [(0, 90, 125), (-99, 90, 151), (115, 40, 211), (256, 35, 294), (750, 35, 330), (750, 12, 146), (50, 5, 90)],
)
def test_slope_follows_lee_eq_1(speed_m_s, elevation_deg, slope_mm_km):
    assert LEE_CONUS.max_slope_m_per_m(speed_m_s, np.radians(elevation_deg)) * 1e6 == pytest.approx(slope_mm_km)


def test_delay_follows_lee_table_1():
    assert LEE_CONUS.max_delay_m([50, 200, 200], np.radians([40, 10, 40])).tolist() == [25, 30, 50]
    assert contains(LEE_CONUS, 330e-6, [150e3, 160e3, 20e3], 400, 1.0).tolist() == [True, False, False]


@pytest.mark.parametrize("model", [LEE_CONUS, KONNO, threat(max_delay_m=2, max_speed_m_s=0)])
def test_drawn_fronts_are_in_the_model(model):
    rng = np.random.default_rng(1)
    for elevation_rad in rng.uniform(0, np.pi / 2, 200):
        assert contains(model, *model.draw(rng, elevation_rad), elevation_rad)


def test_pierce_point_matches_the_thin_shell_formula():
    site_m, elevation = to_ecef_m(0.0, 1.0, 0.0), np.radians(20)
    satellite_m = from_enu_m(2.2e7 * direction_enu(np.pi / 2, elevation), site_m)
    earth_angle = np.pi / 2 - elevation - np.arcsin(6378.137 / 6728.137 * np.cos(elevation))
    assert pierce_point_en_m(site_m, satellite_m, site_m) == pytest.approx([6728137 * np.sin(earth_angle), 0], abs=5)


def test_a_wedge_sweeps_along_its_heading():
    wedge = Wedge(slope_m_per_m=2e-4, width_m=30e3, speed_m_s=100, heading_rad=np.pi / 2, edge_m=0, time_s=10)
    assert wedge.delay_m(np.array([1e3, 7e3]), np.array([10, 120, 1e4])) == pytest.approx([0, 2, 6])


def test_settings_default_to_lee_and_take_a_name():
    assert threat() == LEE_CONUS
    assert ThreatSettings.model_validate(" Konno").threat_model() == KONNO


def test_settings_change_only_what_they_name():
    model = threat(slope_mm_km_by_speed="425", slope_mm_km_by_elevation=[[15, 375], [65, 425]], max_width_km=100)
    assert model.max_slope_m_per_m(0, np.radians(40)) == pytest.approx(400e-6)
    assert (model.width_m, model.fast_high_delay_m, model.name) == ((25e3, 100e3), 50, "lee-conus, changed")


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"model": "brazil"}, "choose from lee-conus, konno"),
        ({"slope_mm_km_by_speed": [90, 125]}, "pairs of numbers"),
        ({"slope_mm_km_by_speed": [[True, 125]]}, "pairs of numbers"),
        ({"slope_mm_km_by_speed": [[90, 125], [80, 200]]}, "must rise"),
        ({"slope_mm_km_by_speed": []}, "at least 1"),
        ({"slope_mm_km_by_elevation": 330e-6}, "greater than or equal to 1"),
        ({"min_width_km": 300}, "above max_width_km"),
        ({"min_slope_mm_km": 60}, "above a slope limit"),
        ({"max_delay_m": 0.2}, "exceeds max_delay_m"),
    ],
)
def test_bad_settings_name_the_cause(table, words):
    with pytest.raises(InputError, match=words):
        threat(**table)
