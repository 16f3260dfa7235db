from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from gbas_analysis.calibration.maths.carrier import detrended_m
from gbas_analysis.calibration.reproduce import calibrate_emulated
from gbas_analysis.replay.flying import fly
from gbas_core.channels.band_noise import CARRIER_MULTIPATH_S, CARRIER_WHITE_SHARE
from gbas_core.error_model import DEFAULT_ERROR_MODEL
from gbas_emulator.emulation import Emulation
from gbas_emulator.scenario import Scenario
from tests.support.calibrations import calibrated


def test_a_cars_turns_do_not_count_as_carrier_error():
    car, roof = (calibrated(f"fujisawa-drive/{end}.crx.gz", "fujisawa-drive/nav.rnx.gz") for end in ("rover", "base"))
    assert car.curves["carrier_m"].spread.overall_sigma < 3 * roof.curves["carrier_m"].spread.overall_sigma


@pytest.mark.parametrize("interval_s", [0.5, 5, 30])
def test_the_modelled_error_is_found_again_under_a_moving_ionosphere(interval_s):
    time_s = np.arange(0, 200_000, interval_s)
    white, driving = np.random.default_rng(1).normal(0, 0.005, (2, len(time_s)))
    kept = np.exp(-interval_s / CARRIER_MULTIPATH_S)
    multipath = lfilter([np.sqrt(1 - kept**2)], [1, -kept], driving)
    error_m = np.sqrt(CARRIER_WHITE_SHARE) * white + np.sqrt(1 - CARRIER_WHITE_SHARE) * multipath
    assert detrended_m(error_m + 3 * np.sin(time_s / 3000), interval_s).std() == pytest.approx(0.005, rel=0.04)


@pytest.mark.parametrize(("multipath_m", "better"), [(0.001, True), (0.0035, False)])
def test_a_calibration_bounds_the_true_multipath_and_changes_the_time_to_a_fix(multipath_m, better):
    site = Scenario().changed(
        station={"receivers": 1},
        aircraft=[{"trajectory": {"kind": "parked", "enu_m": [50, 20, 0]}}],
        carrier_multipath={"sigma_m": multipath_m, "correlation_time_s": CARRIER_MULTIPATH_S},
    )
    measured = calibrate_emulated(Emulation(site.changed(duration_s=43_200, rate_hz=1 / 30))).model.carrier_m
    elevation_rad = np.radians(np.arange(10, 80))
    true_m = multipath_m * (1 + 2.4 * np.exp(-np.degrees(elevation_rad) / 20))  # the emulator's growth
    assert (np.sqrt(1 - CARRIER_WHITE_SHARE) * measured(elevation_rad) > true_m).all()
    assert ((measured(elevation_rad) < DEFAULT_ERROR_MODEL.carrier_m(elevation_rad)) == better).all()

    def time_to_fix_s(model):
        flown = fly(Emulation(site.changed(duration_s=600, rate_hz=0.2), ground_model=model, air_model=model))
        assert not flown.misleading.any()
        return np.min(flown.elapsed_s[flown.integers > 0], initial=np.inf)

    before_s, after_s = map(time_to_fix_s, (DEFAULT_ERROR_MODEL, replace(DEFAULT_ERROR_MODEL, carrier_m=measured)))
    assert after_s < before_s if better else after_s > before_s
