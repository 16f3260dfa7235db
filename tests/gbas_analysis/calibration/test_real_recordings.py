import numpy as np
import pytest

from gbas_analysis.calibration.findings import findings
from gbas_analysis.calibration.summary import ifree_ratios
from gbas_core.error_model import DEFAULT_ERROR_MODEL
from tests.support.calibrations import LONG_RECORDINGS, PAIRS, beside_gnssmultipath, calibrated, held_out, replayed

ELEVATION_RAD = np.radians(np.arange(5, 91))


def test_raw_multipath_agrees_with_gnssmultipath(tmp_path):
    compared = beside_gnssmultipath(*LONG_RECORDINGS["Rosalia"], tmp_path, epochs=720)
    assert len(compared) == 6
    for signal, (ours_m, theirs_m) in compared.items():
        assert ours_m == pytest.approx(theirs_m, rel=0.1), signal


@pytest.mark.parametrize("name", ["Rosalia", "Esbjerg", "AMC2", "Santo Domingo base"])
def test_the_first_halfs_model_bounds_the_second_half(name):
    curves = held_out(*LONG_RECORDINGS[name])
    assert curves
    for curve, needed in curves.items():
        assert 0.3 < needed <= 1, curve


def test_calibration_lowers_the_smoothed_dfrees_vpl_of_two_f9ps(tmp_path):
    before, after = (replayed("f9p-santo-domingo", tmp_path, first, "dfree", "smoothed") for first in (False, True))
    assert before["misleading"] == after["misleading"] == 0
    assert after["vpl_m"]["median"] < before["vpl_m"]["median"]
    assert after["availability"] > 0.9


@pytest.mark.parametrize("pair", PAIRS[1:])
def test_no_pair_is_misleading_after_calibration(pair, tmp_path):
    summary = replayed(pair, tmp_path, calibrate_first=True)
    assert summary["compared"] > 300
    assert summary["misleading"] == summary["misleading_lateral"] == 0


def test_ifree_is_about_three_times_as_noisy_as_dfree():
    ratios = {pair["pair"]: pair for pair in ifree_ratios(calibrated(*LONG_RECORDINGS["AMC2"]))}
    assert ratios["GPS IFree L1/L2 P(Y)"]["equal_noise"] == pytest.approx(2.978, abs=0.001)
    assert 2.5 < ratios["GPS IFree L1/L2 P(Y)"]["ratio"] < 4


def test_a_storm_does_not_blind_the_ionosphere_monitor():
    calibration = calibrated(*LONG_RECORDINGS["AMC2"])
    assert calibration.curves["iono_rate_limit_m_s"].wanted.max() > 0.1
    assert calibration.model.iono_rate_limit_m_s(ELEVATION_RAD).max() <= 0.028 + 1e-9
    assert any("could miss the worst front" in finding for finding in findings(calibration))


def test_thin_bins_under_a_canopy_are_as_cautious_as_the_default_would_have_been():
    """The engines multiply the smoothed sigma by the noise that they measure over the raw sigma."""
    calibration = calibrated("rosalia/rover.crx.gz", "rosalia/nav.rnx.gz")
    model, default, thin = calibration.model, DEFAULT_ERROR_MODEL, calibration.curves["smoothed_m"].thin
    at_rad = np.radians(model.smoothed_m.elevation_deg[1:-1])[thin]
    assert thin.sum() > 5 and (model.raw_m(at_rad) > 2 * default.raw_m(at_rad)).any()
    share, default_share = (each.smoothed_m(at_rad) / each.raw_m(at_rad) for each in (model, default))
    assert (share >= default_share - 1e-9).all()
