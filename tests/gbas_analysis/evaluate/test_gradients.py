"""Known gradients and slips, laid over a real pair whose rover is moved away from its base."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gbas_analysis.evaluate.gradients.differences import pair_differences
from gbas_analysis.evaluate.gradients.measure import measure, pierce_point_deg
from gbas_analysis.evaluate.gradients.refinement import FilterEstimates
from gbas_analysis.evaluate.gradients.report import finding
from gbas_analysis.evaluate.gradients.results import summarise
from gbas_core.atmosphere import obliquity
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.gps_time import nominal_time_s
from gbas_core.signals import SLOTS, Band, Mode, satellite_name, wavelength_m
from gbas_emulator.emulation import Emulation
from gbas_emulator.folder import write_folder
from gbas_emulator.scenario import Scenario
from tests.support.altered_pairs import elapsed_s, moved, standing_at, thinned, with_gradient, with_slips
from tests.support.disturbed import with_added
from tests.support.pairs import load
from tests.support.pairs import run as run_engines
from tests.support.replays import column, rows, run


@cache
def far_pair(interval_s=5):
    return moved(thinned(load("stromlo"), interval_s), standing_at(20e3), doppler=False)


def measured(pair, with_filter=False):
    estimates = FilterEstimates()
    if with_filter:
        estimates.add(run_engines(pair, mode=Mode.IFREE, details=True)[1])
    store, base_m = EphemerisStore(), np.array(pair.truth["base_ecef_m"])
    store.add(pair.ephemerides)
    _, on_ground, in_air = np.intersect1d(
        nominal_time_s(pair.base.time_s), nominal_time_s(pair.rover.time_s), return_indices=True
    )
    ends = pair.base.take(on_ground), pair.rover.take(in_air)
    return measure(pair_differences(*ends, base_m, pair.rover_ecef_m[in_air], store, 5.0), base_m, estimates)


def values(found, name):
    return np.array([row[name] for row in found.gradients])


@cache
def quiet(interval_s=5):
    return measured(far_pair(interval_s))


def highest(count):
    ordered = sorted(quiet().gradients, key=lambda row: -row["elevation_deg"])
    names = list(dict.fromkeys(row["satellite"] for row in ordered))[:count]
    return [slot for slot in range(SLOTS) if satellite_name(slot) in names]


def test_a_quiet_sky_has_no_gradient_and_honest_sigmas():
    found = quiet()
    assert summarise("", [found])["significant"] == 0
    assert 0.3 < np.std(values(found, "gradient_mm_km") / values(found, "sigma_mm_km")) < 1.2
    assert np.median(values(found, "sigma_mm_km")) < 40


@pytest.mark.parametrize("count", [1, 3, None])
def test_a_steady_gradient_is_measured_on_some_satellites_or_on_all(count):
    satellites = highest(count)
    found = measured(with_gradient(far_pair(), 500, satellites))
    under = np.isin(values(found, "satellite"), list(map(satellite_name, satellites)))
    true_mm_km = 500 * under * obliquity(np.radians(values(found, "elevation_deg")))
    assert (np.abs(values(found, "gradient_mm_km") - true_mm_km) < 3 * values(found, "sigma_mm_km")).all()
    figures = summarise("", [found])
    assert figures["significant"] == under.sum() and figures["beyond"]["lee"] > 0
    assert (figures["beyond"]["record"] > 0) == (count is None)


@pytest.mark.parametrize(("interval_s", "speed_m_s"), [(5, 100), (5, 750), (30, 200), (30, 750)])
def test_a_fronts_edge_is_no_slip(interval_s, speed_m_s):
    pair, satellites = far_pair(interval_s), highest(3)
    found = measured(with_gradient(pair, 800, satellites, speed_m_s, width_m=40e3, edge_m=-40e3 - 400 * speed_m_s))
    assert found.slips == quiet(interval_s).slips
    steepest = summarise("", [found])["steepest"]
    assert steepest["satellite"] in map(satellite_name, satellites)
    true_mm_km = 800 * obliquity(np.radians(steepest["elevation_deg"]))
    assert steepest["gradient_mm_km"] == pytest.approx(true_mm_km, abs=3 * steepest["sigma_mm_km"])


def with_carrier_error(pair, satellites, error_m):
    chosen = np.isin(pair.rover.satellites, satellites)
    return replace(pair, rover=with_added(pair.rover, lambda _: 0, lambda band: chosen * error_m(band)))


@pytest.mark.parametrize("interval_s", [5, 30])
@pytest.mark.parametrize("cycles", [(0, -1), (1, 1), (77, 60), (60, 77)])
def test_a_slip_is_no_gradient(cycles, interval_s):
    """60 and 77 cycles leave the ionosphere-free carrier of L1 and L2 alone, and 77 and 60 the geometry-free one."""
    pair = far_pair(interval_s)
    (slot,), known = highest(1), quiet(interval_s).slips
    later = elapsed_s(pair)[:, None] >= 500

    def slip_m(band):
        return later * cycles[band != Band.L1] * wavelength_m(band, pair.rover.satellites)

    found = measured(with_carrier_error(pair, [slot], slip_m))
    assert [slip["satellite"] for slip in found.slips if slip not in known] == [satellite_name(slot)]
    assert summarise("", [found])["significant"] == 0


def test_neither_slips_on_all_satellites_nor_a_creeping_carrier_is_a_gradient():
    pair = far_pair()
    creeping = with_carrier_error(pair, highest(1), lambda band: (band == Band.L1) * 0.01 * elapsed_s(pair)[:, None])
    for altered in (with_slips(pair, 500, 1, most_cycles=100), creeping):
        figures = summarise("", [measured(altered)])
        assert figures["samples"] > 100 and figures["significant"] == 0


def test_a_short_pair_says_so():
    figures = summarise("", [measured(with_gradient(thinned(load("stromlo"), 5), 850))])
    assert (figures["status"], figures["samples"], figures["steepest"]) == ("too_short", 0, None)
    assert "At 70 m the pair is too short" in finding(figures)


def test_the_carrier_estimator_sharpens_the_gradient():
    satellites, near = highest(2), moved(thinned(load("stromlo"), 5), standing_at(5000), doppler=False)
    pair = with_gradient(near, 600, satellites)
    coarse, sharp = measured(pair), measured(pair, with_filter=True)
    under = np.isin(values(sharp, "satellite"), list(map(satellite_name, satellites)))
    error_mm_km = values(sharp, "gradient_mm_km") - 600 * under * obliquity(np.radians(values(sharp, "elevation_deg")))
    assert sharp.sigma_m < 0.6 * coarse.sigma_m and (np.abs(error_mm_km) < 2 * values(sharp, "sigma_mm_km")).all()


def test_pierce_points():
    """At 30 degrees of elevation, a shell 350 km up is pierced 4.8 degrees of arc away."""
    station_m = 6_378_137 * np.array([np.cos(np.radians(179)), np.sin(np.radians(179)), 0])
    assert pierce_point_deg(station_m, 0.0, np.radians(30)) == pytest.approx((4.82, 179), abs=0.01)
    assert pierce_point_deg(station_m, np.pi / 2, np.radians(30)) == pytest.approx((0, -176.18), abs=0.01)


def test_the_command_reports_an_emulated_gradient(tmp_path):
    scenario = Scenario().changed(
        duration_s=400,
        rate_hz=0.1,
        station={"receivers": 1},
        aircraft=[{"trajectory": {"kind": "parked", "enu_m": [20_000, 0, 0]}}],
        events=[{"kind": "gradient", "start_s": 0, "slope_mm_km": 300, "heading_deg": 90}],
    )
    write_folder(Emulation(scenario), tmp_path / "pair")
    result = run("evaluate", tmp_path / "pair", "--workers", 1, "--out", tmp_path / "out")
    assert "The steepest gradient is" in result.out
    assert "The steepest gradient is" in (tmp_path / "out/report.html").read_text()
    table = rows(tmp_path / "out/gradients.csv")
    true_mm_km = 300 * obliquity(np.radians(column(table, "elevation_deg")))
    assert (np.abs(column(table, "gradient_mm_km") - true_mm_km) < 3 * column(table, "sigma_mm_km")).all()
