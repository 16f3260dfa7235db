"""The engine against sums over every subset, made with the live geometry or with none of our code."""

from dataclasses import replace
from itertools import product
from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import plain_availability as plain
from gbas_analysis.availability.maths import shively
from gbas_analysis.availability.maths.antennas import Antennas
from gbas_analysis.availability.maths.engine import AssumedService, assess
from gbas_analysis.availability.maths.konno import Konno, count_exclusions
from gbas_analysis.availability.maths.outages import OUTAGES, list_subsets, lost_probability
from gbas_analysis.availability.maths.shively import Option
from gbas_analysis.availability.maths.skies import Location, Skies, Tracks
from gbas_analysis.availability.maths.solver import Vertical
from gbas_core.constellations import REFERENCE_TIME_S, galileo_24, gps_24
from gbas_core.curves import Exponential
from gbas_core.error_model import ErrorModel
from gbas_core.errors import InputError
from gbas_core.geodesy import direction_enu
from gbas_core.geometry import project
from gbas_core.published_models import BUILT_IN_MODELS

MEMPHIS = Location(35.0424, -89.9767)


def tracks(epochs=288, ephemerides=None):
    return Tracks.of(ephemerides or gps_24(), REFERENCE_TIME_S + np.arange(epochs) * 86_400 / epochs)


def konno(level, **changes):
    return AssumedService(level=level, outages=OUTAGES["konno"], **changes)


def day(service, site=MEMPHIS, sky=None):
    return assess(service, [site], sky or tracks())[0]


def test_sites_all_over_the_world_agree_with_the_plain_version():
    points = [(52.3, 4.8), (-33.9, 151.2), (1.4, 104.0), (78.2, 15.5), (-90.0, 0.0), (-22.8, -43.3)]
    cases = [
        (konno(Konno().dfree(), val_m=8), plain.konno, {}),
        (konno(Konno().l5_dfree(), val_m=12), plain.konno, {"noise": 0.5, "iono": 1.8}),
        (konno(Konno().ifree()), plain.konno, {"noise": 2.35, "iono": 0}),
        (replace(shively.service(), val_m=7.5), plain.shively, {}),
        (replace(shively.service([Option.DUAL_BOTH]), val_m=3), plain.shively, {"dual_both": True}),
    ]
    for service, version, options in cases:
        ours = [one.availability for one in assess(service, [Location(*point) for point in points], tracks(48))]
        assert ours == pytest.approx([version(*at, service.val_m, epochs=48, **options) for at in points], abs=1e-10)


@given(st.integers(0, 2**32), st.integers(4, 9), st.integers(0, 4))
def test_the_subset_solver_is_the_live_projection(seed, count, galileo):
    random = np.random.default_rng(seed)
    direction = direction_enu(random.uniform(0, 6.3, (2, count)), random.uniform(0.1, 1.5, (2, count)))
    skies, variance_m2 = Skies.of(direction, (count - galileo, galileo)), random.uniform(0.02, 1, (2, count))
    used = np.array(list(product((0.0, 1.0), repeat=count)))
    live = project(direction[:, None], used / variance_m2[:, None], skies.clock_groups)
    ours, sigma_m = Vertical(skies, variance_m2, used), np.sqrt(live.covariance_m2[..., 2, 2])
    sound = sigma_m < 100
    assert ours.sigma_m[sound] == pytest.approx(sigma_m[sound], rel=1e-5)
    np.testing.assert_allclose(ours.gain[sound], live.gain[..., 2, :][sound], rtol=1e-4, atol=1e-5)
    assert not (ours.sigma_m[~sound] < 99).any()


@pytest.mark.parametrize("name", OUTAGES)
@pytest.mark.parametrize(("fleet", "in_view"), [(24, 9), (31, 13), (24, 0)])
def test_the_subsets_probabilities_sum_to_one(name, fleet, in_view):
    chances = (
        comb(in_view, lost) * lost_probability(OUTAGES[name], fleet, in_view, lost) for lost in range(in_view + 1)
    )
    assert sum(chances) == pytest.approx(1, abs=1e-9)


def test_the_standard_probabilities_are_shivelys_table():
    assert np.cumsum(OUTAGES["standard"][:4]) == pytest.approx([0.95, 0.98, 0.992, 0.9968])


def by_brute_force(service, sky, site=MEMPHIS):
    """Every subset and each of its losses, one at a time."""
    total = 0.0
    for skies in (one for group in service.skies([site], sky) for one in group.pieces(1)):
        gps, galileo, *_, fixed = skies.in_view
        choices = list(product((0, 1), repeat=gps + galileo + fixed))
        bounds = service.level.bounds(skies, np.array(choices, float))
        current_m = dict(zip(choices, bounds.current_m[0], strict=True))
        for row, used in enumerate(choices):
            frozen_m = 0 if bounds.frozen_m is None else bounds.frozen_m[0, row]
            if not (all(used[gps + galileo :]) and np.hypot(current_m[used], frozen_m) <= service.val_m):
                continue
            losses = [(*used[:at], 0, *used[at + 1 :]) for at in range(len(used)) if used[at]]
            critical = sum(not np.hypot(current_m[loss], frozen_m) <= service.val_m for loss in losses)
            if service.max_critical is None or critical <= service.max_critical:
                first = lost_probability(service.outages, sky.fleets[0], gps, used[:gps].count(0))
                total += first * lost_probability(service.outages, sky.fleets[1], galileo, used[gps:].count(0))
    return total / sky.epochs


@pytest.mark.parametrize("max_critical", [None, 0, 2, 4])
@pytest.mark.parametrize("options", [[Option.CARRIER], [Option.GEO, Option.HISTORICAL], [Option.PSEUDOLITE]])
def test_critical_sources(options, max_critical):
    service = replace(shively.service(options), val_m=6.0, max_critical=max_critical, mask_deg=12)
    assert day(service, sky=tracks(5)).availability == pytest.approx(by_brute_force(service, tracks(5)), abs=1e-12)


def test_two_constellations_and_the_bound_on_what_is_cut_off():
    sky = tracks(4, gps_24() + galileo_24())
    service = replace(shively.service(), val_m=8.0, mask_deg=25)
    whole, cut = day(service, sky=sky), day(replace(service, max_subsets=100), sky=sky)
    assert whole.left_out == 0
    assert whole.availability == pytest.approx(by_brute_force(service, sky), abs=1e-12)
    assert cut.availability < whole.availability <= cut.availability + cut.left_out


def test_a_full_sky_is_cut_off_at_the_limit():
    subsets = list_subsets((13, 12, 4), (32, 30), OUTAGES["standard"], 2, 5000)
    assert len(subsets.used) <= 5000
    assert subsets.probability.sum() + subsets.left_out == pytest.approx(1, abs=1e-9)
    assert subsets.without.max() < len(subsets.used)
    with pytest.raises(InputError, match="68 satellites are in view"):
        list_subsets((32, 36, 0), (32, 36), OUTAGES["standard"], 2)


def test_the_smallest_val_is_the_first_that_meets_the_target():
    service = shively.service()
    found = day(service)
    val_m = found.smallest_val_m(0.999)
    below, at = (day(replace(service, val_m=one_m)).availability for one_m in (val_m - 0.01, val_m))
    assert below < 0.999 <= at == pytest.approx(found.availability_at(val_m))
    assert found.smallest_val_m(0.999999) == np.inf


def test_a_sky_without_four_satellites_is_unavailable():
    for mask_deg in (60, 89):
        found = day(konno(Konno().hybrid(), mask_deg=mask_deg), sky=tracks(24))
        assert (found.availability, found.vpl_m.min()) == (0, np.inf)


# From the paper's equations, for a satellite at the zenith.
@pytest.mark.parametrize(
    ("options", "ground_m", "air_m", "iono_m"),
    [
        ([], 0.086117, 0.170344, 0.105668),
        (["reduced-air"], 0.086117, 0.080986, 0.105668),
        (["reduced-iono"], 0.086117, 0.170344, 0.019217),
        (["dual-ground"], 0.055263, 0.170344, 0.105668),
        (["dual-both"], 0.055263, 0.085172, 0.002468),
        (["mvs"], 0.086117, 0.120451, 0.105668),
        (["dual-ground", "dual-both", "mvs", "reduced-air", "reduced-iono"], 0.055263, 0.028633, 0.000617),
    ],
)
def test_shivelys_range_errors(options, ground_m, air_m, iono_m):
    errors, zenith = shively.range_errors(options), Skies.of(np.array([[[0.0, 0.0, 1.0]]]))
    found_m = [part(zenith).item() for part in (errors.ground_m, errors.airborne_m, errors.iono_m)]
    assert found_m == pytest.approx([ground_m, air_m, iono_m], abs=1e-5)


def test_the_added_sources_stand_where_the_paper_puts_them():
    service = shively.service([Option.GEO, Option.PSEUDOLITE], heading_deg=90)
    (skies,) = service.skies([Location(0.0, -107.0)], tracks(1))
    west, overhead, east, pseudolite = skies.direction_enu[0, -4:]
    assert overhead == pytest.approx([0, 0, 1], abs=1e-9)
    assert west[0] < 0 < east[0]
    assert pseudolite * 1669.6 == pytest.approx([1662.4, -152.4, -30.5], abs=0.2)
    errors = service.level.errors
    assert errors.ground_m(skies)[0, -2:] == pytest.approx([0.3, 0.14])
    assert np.sqrt(errors.variance_m2(skies)[0, -1]) == pytest.approx(np.hypot(0.14, 0.55), abs=0.002)
    (in_europe,) = service.skies([Location(50.0, 10.0)], tracks(1))
    assert in_europe.in_view[-1] == 1


def test_differential_carrier_is_close_to_the_code_with_no_limit_on_critical_satellites():
    """The paper's own check of its 25 mm."""
    carrier = replace(shively.service([Option.CARRIER]), val_m=7.5)
    code = replace(shively.service(distance_m=1.67 * 1852), val_m=7.5)
    limited, coasting, unlimited = (day(one) for one in (code, carrier, replace(code, max_critical=None)))
    assert (coasting.vpl_m > unlimited.vpl_m).all()
    assert limited.availability + 0.02 < coasting.availability < unlimited.availability < coasting.availability + 3e-4


def test_konnos_advantaged_subgeometries():
    """Counted again by solving each subset on its own."""
    hybrid, sky, expected = Konno().hybrid(), tracks(48), np.zeros(3, int)
    for direction in plain.skies(MEMPHIS.latitude_deg, MEMPHIS.longitude_deg, 48):
        everyone = np.ones((1, len(direction)))
        ifree = hybrid.ifree.bounds(Skies.of(direction[None]), everyone).vpl_m.item() <= 9
        for lost in range(len(direction)):
            rest = Skies.of(np.delete(direction, lost, 0)[None])
            dfree = hybrid.dfree.bounds(rest, everyone[:, 1:]).vpl_m.item() <= 9
            expected += (1, ifree and not dfree, dfree and not ifree)
    found = count_exclusions(konno(hybrid, val_m=9), hybrid, MEMPHIS, sky)
    assert [found.subgeometries, found.advantaged, found.disadvantaged] == expected.tolist()
    assert expected.min() > 0


def test_the_hybrid_takes_the_smaller_level():
    paper = Konno(gradient_m_per_m=600e-6)
    dfree, ifree, hybrid = (day(konno(level)) for level in (paper.dfree(), paper.ifree(), paper.hybrid()))
    assert hybrid.vpl_m == pytest.approx(np.minimum(dfree.vpl_m, ifree.vpl_m))
    assert hybrid.availability > max(dfree.availability, ifree.availability)


def test_error_models_replace_the_designators():
    named = Konno(Antennas(BUILT_IN_MODELS["gad-c"], BUILT_IN_MODELS["aad-b"]))
    assert day(konno(named.dfree())).vpl_m == pytest.approx(day(konno(Konno().dfree())).vpl_m)

    def level_m(mode, **fields):
        model = ErrorModel(smoothed_m=Exponential(0.2), common_m=0.0, **fields)
        return day(konno(getattr(Konno(Antennas(model, model), 0.0, 0.0), mode)()), sky=tracks(12)).vpl_m

    assert level_m("ifree") == pytest.approx(2.978 * level_m("dfree"), rel=1e-3)
    assert level_m("ifree", ifree_m=Exponential(0.4)) == pytest.approx(2 * level_m("dfree"))


def test_a_calibrated_horizon_hides_its_sector():
    walled = Antennas(ground=ErrorModel(horizon_deg=(40.0, 0.0, 0.0, 0.0)))
    groups = shively.service(antennas=walled).skies([MEMPHIS], tracks(48))
    seen = np.concatenate([group.direction_enu.reshape(-1, 3) for group in groups])
    north_east = (seen[:, :2] > 0).all(1)
    assert seen[north_east, 2].min() >= np.sin(np.radians(40)) > 0.1 > seen[~north_east, 2].min()
