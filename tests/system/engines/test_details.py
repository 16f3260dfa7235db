"""What the engines say they used is what they used."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gbas_analysis.replay.chain import run_chain, wire
from gbas_core.geodesy import direction_enu
from gbas_core.geometry import memberships
from gbas_core.signals import Filter, Mode, systems_of
from gbas_emulator.emulation import Emulation
from gbas_emulator.scenario import Scenario
from tests.support.pairs import from_carrier

BOUNDS = ("h0", "h1", "ephemeris", "separation", "common_bias", "iono")


@cache
def flown(mode, details=True):
    emulation = Emulation(Scenario().changed(duration_s=150, rate_hz=1, station={"receivers": 2}))
    airborne = replace(emulation.airborne_settings(), mode=mode, details=details)
    engines = wire(replace(emulation.ground_settings(), details=details), [airborne])
    (step,) = run_chain(
        *engines, [emulation.batches(name) for name in emulation.ground_names], emulation.batches("air")
    )
    return step.ground, step.solutions[0]


@pytest.mark.parametrize("mode", [None, *Mode])
def test_details_change_no_solution_and_a_level_is_the_sum_of_its_parts(mode):
    (_, plain), (_, solutions) = flown(mode, False), flown(mode)
    assert plain.details == {} and plain.events == solutions.events
    for name in ("position_ecef_m", "vpl_m", "reason", "vpl_by_mode_m", "reason_by_mode", "vpl_by_estimator_m"):
        np.testing.assert_array_equal(getattr(solutions, name), getattr(plain, name))
    details, rows = solutions.details, np.isfinite(solutions.vpl_m)
    assert rows.sum() > 100 and (mode != Mode.IFREE or from_carrier(solutions).any())
    for level in ("vpl", "lpl"):
        bounds_m = [details[f"{level}_{name}_m"] for name in BOUNDS]
        level_m = np.fmax.reduce(bounds_m) + solutions.survey_share_m + details.get(f"{level}_slew_m", 0.0)
        np.testing.assert_allclose(level_m[rows], getattr(solutions, f"{level}_m")[rows])
    assert all(np.isfinite(details[f"vpl_{name}_m"][-1]) for name in Mode)
    np.testing.assert_array_equal(np.isfinite(details["sigma_m"])[rows], solutions.used[rows])
    parts_m = np.array([details[f"sigma_{name}_m"] for name in ("ground", "air", "age", "tropo", "iono", "carrier")])
    np.testing.assert_allclose(np.sqrt(np.nansum(parts_m**2, 0))[solutions.used], details["sigma_m"][solutions.used])
    assert np.abs(np.nansum(details["gain_up"] * details["residual_m"], 1)).max() < 1e-4


def test_a_refit_stays_put_and_gives_the_fault_free_sigma():
    _, solutions = flown(Mode.DFREE)
    used, details = solutions.used[-1], solutions.details
    direction = direction_enu(solutions.azimuth_rad[-1], solutions.elevation_rad[-1])
    design = (np.c_[-direction, memberships(systems_of(solutions.satellites))] / details["sigma_m"][-1, :, None])[used]
    gain = np.linalg.pinv(design)
    assert np.abs(gain @ (details["residual_m"] / details["sigma_m"])[-1, used]).max() < 1e-3
    np.testing.assert_allclose(np.linalg.norm(gain[:3], axis=1), solutions.sigma_enu_m[-1], rtol=5e-3)


def test_the_grounds_shares_and_statistics_are_those_behind_its_broadcast():
    ground, _ = flown(Mode.DFREE)
    details, sent = ground.details, np.isfinite(ground.broadcast.filters[Filter.DFREE].prc_m)
    np.testing.assert_allclose(details["share_dfree"].sum(1)[sent], 1)
    np.testing.assert_array_equal(details["iono_rate_ground_m_s"], ground.iono_rate_m_s)
    assert sent[-1].sum() > 5 and np.isnan(details["smoothed_ifree_l2p_m"]).all()
