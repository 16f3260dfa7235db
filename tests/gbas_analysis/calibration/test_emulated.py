from dataclasses import replace

import numpy as np
import pytest

from gbas_analysis.calibration import reproduce
from gbas_analysis.calibration.maths.calibrator import Calibrator
from gbas_analysis.calibration.maths.model import ARC_BIAS_M, fit_model
from gbas_analysis.calibration.maths.overbound import CENTRES_DEG
from gbas_analysis.calibration.maths.series import DFREE, RAW_L1, Series
from gbas_analysis.calibration.summary import ifree_ratios
from gbas_analysis.reports.page import Page
from gbas_core.observations import concatenate
from gbas_core.published_models import BUILT_IN_MODELS
from gbas_core.signals import LIGHT_M_S, Band, System, wavelength_m
from gbas_emulator.emulation import Emulation
from gbas_emulator.scenario import Scenario, load_scenario
from gbas_formats.settings.error_models import error_model_text, load_error_model

CENTRES_RAD = np.radians(CENTRES_DEG)


def emulation(name, **changes):
    model = replace(BUILT_IN_MODELS[name], common_m=0.0)
    return Emulation(Scenario().changed(station={"receivers": 1}, **changes), ground_model=model)


@pytest.mark.parametrize(("name", "coefficients"), [("dlr", (0.41, 0.25)), ("malaga", (0.49,))])
def test_sesars_models_are_found_again(name, coefficients):
    calibration = reproduce.calibrate_emulated(emulation(name, duration_s=2400))
    spread = calibration.curves["raw_m"].spread
    seen = spread.samples > 2000
    assert seen.sum() >= 10
    assert spread.sigma[seen] == pytest.approx(BUILT_IN_MODELS[name].raw_m(CENTRES_RAD)[seen], rel=0.1)
    fit = calibration.autoregression
    assert set(fit.choices.values()) == {len(coefficients)}
    assert len(fit.at_order) == 5
    for estimate in fit.at_order.values():
        assert estimate.mean_coefficients == pytest.approx(coefficients, abs=0.05)


@pytest.fixture(scope="module")
def day():
    return reproduce.calibrate_emulated(emulation("gad-b", duration_s=86_400, rate_hz=0.1))


def test_a_day_gives_the_known_sigmas_and_correlation_time(day):
    known = BUILT_IN_MODELS["gad-b"]
    assert day.model.raw_m(CENTRES_RAD) == pytest.approx(known.raw_m(CENTRES_RAD), rel=0.1)
    # Smoothing every 10 s leaves 3% more noise than the designator, and each bin's estimate scatters by about 3%.
    ratio = day.curves["smoothed_m"].spread.sigma / known.smoothed_m(CENTRES_RAD)
    assert ratio.mean() == pytest.approx(1.03, abs=0.03) and ratio == pytest.approx(1.03, abs=0.12)
    assert day.model.correlation_time_s == pytest.approx(known.correlation_time_s, rel=0.1)
    shorter = day.spreads[System.GPS, Series("dfree", 30.0)].overall_sigma
    assert day.spreads[System.GPS, DFREE].overall_sigma < 0.8 * shorter
    assert shorter < 0.85 * day.spreads[System.GPS, RAW_L1].overall_sigma


def test_the_model_bounds_the_known_noise_and_a_bias_without_much_to_spare(day):
    needed_m = np.hypot(BUILT_IN_MODELS["gad-b"].smoothed_m(CENTRES_RAD), ARC_BIAS_M)
    assert (needed_m <= day.model.smoothed_m(CENTRES_RAD)).all()
    assert (day.model.smoothed_m(CENTRES_RAD) < 1.3 * needed_m).all()


def test_independent_signals_give_the_theoretical_ifree_ratio(day):
    assert [pair["ratio"] for pair in ifree_ratios(day)] == pytest.approx([2.978, 2.809], rel=0.05)


def test_the_ionosphere_threshold_is_six_sigmas_or_more_and_under_the_default(day):
    fitted = day.curves["iono_rate_limit_m_s"]
    limit_m_s = day.model.iono_rate_limit_m_s(CENTRES_RAD)
    assert (limit_m_s > 6 * fitted.spread.sigma).all()
    assert (limit_m_s < fitted.default(CENTRES_RAD))[~fitted.thin].mean() > 0.8


def test_an_even_sky_needs_no_mask(day):
    assert not day.measurements.sky_map.suggested_horizon_deg().any()


def test_hours_on_one_frequency_set_the_divergence_threshold_alone():
    calibration = reproduce.calibrate_emulated(emulation("gad-c", duration_s=14_400, rate_hz=1, second_band="none"))
    ((name, fitted),) = calibration.curves.items()
    limit_m_s, known = calibration.model.divergence_limit_m_s(CENTRES_RAD), ~fitted.thin
    assert name == "divergence_limit_m_s" and known.sum() >= 3
    sigmas = (limit_m_s / fitted.spread.sigma)[known]
    assert sigmas.min() > 6 and np.median(sigmas) < 9


@pytest.fixture(scope="module")
def stream():
    batches = list(emulation("dlr", duration_s=1200, rate_hz=1).batches("ground-1"))
    return concatenate([batch.observations for batch in batches]), [e for batch in batches for e in batch.ephemerides]


def measure(ephemerides, *blocks):
    calibrator = Calibrator(1.0)
    calibrator.add_ephemerides(ephemerides)
    for block in blocks:
        calibrator.add(block)
    return fit_model(calibrator.finish(), "test")


@pytest.fixture(scope="module")
def clean(stream):
    return measure(stream[1], stream[0])


def copied(observations):
    return observations.take(np.arange(len(observations)))


def test_results_do_not_depend_on_the_blocks(stream, clean):
    observations, ephemerides = stream
    cut = measure(ephemerides, *(observations.take(slice(start, start + 173)) for start in range(0, 1200, 173)))
    assert cut.spreads.keys() == clean.spreads.keys()
    for key, spread in clean.spreads.items():
        assert cut.spreads[key].overall_sigma == pytest.approx(spread.overall_sigma, rel=1e-3), key


@pytest.mark.parametrize(
    ("cycles", "doppler"),
    [((1, 0), False), ((0, 1), False), ((27, 21), True)],
    ids=["L1, by double differences", "L2, by double differences", "both alike, by Doppler"],
)
def test_an_unflagged_slip_ends_the_arc(stream, clean, cycles, doppler):
    observations = copied(stream[0])
    column = int(np.isfinite(observations.tracks[Band.L1].carrier_m).all(0).argmax())
    for band, count in zip((Band.L1, Band.L2), cycles, strict=True):
        observations.tracks[band].carrier_m[600:, column] += count * wavelength_m(band, observations.satellites)[column]
        if not doppler:
            observations.tracks[band].range_rate_m_s[:] = np.nan
    slipped = measure(stream[1], observations)
    assert slipped.measurements.arcs == clean.measurements.arcs + 1
    assert slipped.curves["raw_m"].spread.overall_sigma == pytest.approx(
        clean.curves["raw_m"].spread.overall_sigma, 0.01
    )


def test_a_clock_jump_in_the_code_changes_nothing(stream, clean):
    observations = copied(stream[0])
    for track in observations.tracks.values():
        track.code_m[600:] += LIGHT_M_S * 1e-3
    jumped = measure(stream[1], observations)
    for key, spread in clean.spreads.items():
        assert jumped.spreads[key].overall_sigma == pytest.approx(spread.overall_sigma, rel=1e-3), key


def test_a_changing_ionosphere_shows_in_no_code_but_sfcs(stream, clean):
    observations = copied(stream[0])
    delay_m = 2 * np.sin(np.arange(1200) / 100)[:, None]
    for band, track in observations.tracks.items():
        ratio = (wavelength_m(band, observations.satellites) / wavelength_m(Band.L1, observations.satellites)) ** 2
        track.code_m[:] += ratio * delay_m
        track.carrier_m[:] -= ratio * delay_m
    disturbed = measure(stream[1], observations)
    for (system, series), spread in clean.spreads.items():
        growth = disturbed.spreads[system, series].overall_sigma / spread.overall_sigma
        if series.name.startswith("carrier"):  # one receiver cannot tell this from carrier error, and errs high
            assert growth > 1
        else:
            assert growth > 3 if series.name in ("sfcs", "iono_rate", "divergence") else abs(growth - 1) < 1e-3


def test_the_same_time_twice_adds_no_independent_samples(stream, clean):
    twice = measure(stream[1], stream[0], stream[0]).curves["smoothed_m"].spread
    once = clean.curves["smoothed_m"].spread
    assert twice.samples == pytest.approx(2 * once.samples)
    assert twice.independent_samples == pytest.approx(once.independent_samples)


def test_reproduce_says_that_its_data_are_emulated(monkeypatch):
    monkeypatch.setattr(reproduce, "_EMULATED_S", 100.0)
    page = Page("Papers")
    assert reproduce.add_calibration(page)["emulated"]
    assert "these are emulated data" in page.html()


def test_the_carriers_model_bounds_what_was_measured_and_keeps_its_floor(day):
    model_m, default_m = day.model.carrier_m(CENTRES_RAD), BUILT_IN_MODELS["default"].carrier_m(CENTRES_RAD)
    assert (model_m >= day.curves["carrier_m"].spread.sigma).all() and (model_m >= 0.5 * default_m).all()
    assert not day.curves["carrier_m"].thin.any()


def over_tokyo(**changes):
    scenario = load_scenario("whole-sky").changed(duration_s=3600, rate_hz=0.1, second_band="all", **changes)
    return Emulation(scenario, ground_model=replace(BUILT_IN_MODELS["gad-b"], common_m=0.0))


def test_standing_multipath_and_the_errors_of_bds_2_do_not_change_the_model(tmp_path):
    plain, peculiar = (
        reproduce.calibrate_emulated(over_tokyo(peculiarities={"standing_share": share, "older_code_error_m": size_m}))
        for share, size_m in ((0, 0), (1, 5))
    )
    for curve in ("raw_m", "smoothed_m", "ifree_m"):
        assert getattr(peculiar.model, curve)(CENTRES_RAD) == pytest.approx(
            getattr(plain.model, curve)(CENTRES_RAD), rel=0.02
        )
    assert peculiar.measurements.samples_set_aside > 2000
    assert {"BeiDou IFree B1I/B2a", "BeiDou IFree B1I/B3I", "QZSS IFree L1/L5"} < {
        one["pair"] for one in ifree_ratios(plain)
    }
    (tmp_path / "error-model.toml").write_text(error_model_text(plain.model))
    assert load_error_model(str(tmp_path)).ifree_noise_factor == 3.528

    def seconds_for_a_sample(system):
        spread = plain.spreads[system, RAW_L1]
        return 10 * spread.samples.sum() / spread.independent_samples.sum()

    assert seconds_for_a_sample(System.QZSS) > 1.5 * seconds_for_a_sample(System.GPS) >= 299.9
