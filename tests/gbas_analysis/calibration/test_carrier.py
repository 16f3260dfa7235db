import numpy as np
import pytest
from scipy.signal import lfilter

from gbas_analysis.calibration.maths.carrier import detrended_m
from gbas_core.channels.band_noise import CARRIER_MULTIPATH_S, CARRIER_WHITE_SHARE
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
