"""Each band's corrections, judged by the double differences that a user's raw carriers give with them."""

from dataclasses import replace
from functools import cache
from itertools import combinations, pairwise

import numpy as np
import pytest

from gbas_core.geodesy import enu_axes
from gbas_core.observations import CarrierFlag
from gbas_core.reasons import Action, Caution, Reason
from gbas_core.signals import LIGHT_M_S, Band, clock_groups_of, iono_ratio, wavelength_m
from lgf_service.reporting import channel_faults
from tests.support import pairs
from tests.support.bands import altered, arc_counts, between_satellites, double_differences, engine_for
from tests.support.disturbed import in_a_storm
from tests.support.emulations import emulate, measured
from tests.support.pairs import from_carrier

BANDS, EPOCHS, AT = (Band.L1, Band.L2), 120, 60
PARKED = [{"trajectory": {"kind": "parked", "enu_m": [10, 5, 0]}}]


class Site:
    """Four antennas on a square of 100 m and a user in its middle, at 1 Hz."""

    def __init__(self):
        emulation = emulate(duration_s=EPOCHS, rate_hz=1, aircraft=PARKED)
        settings = emulation.ground_settings()
        self.positions_m = np.array([one.position_ecef_m for one in settings.antennas])
        self.reference_m = settings.station.reference_ecef_m
        self.ephemerides = [item for batch in emulation.batches("ground-1") for item in batch.ephemerides]
        self.blocks = [measured(emulation, f"ground-{number}") for number in (1, 2, 3, 4)]
        self.user = measured(emulation)
        self.user_m = emulation.truth_ecef_m("air", self.user.time_s[:1])[0]
        self.satellites = self.blocks[0].satellites
        strength = self.blocks[0].tracks[Band.L1].cn0_dbhz.mean(0) + 0 * self.blocks[0].tracks[Band.L2].code_m.sum(0)
        self.column = int(np.argsort(-np.nan_to_num(strength))[3])
        self.after = np.arange(EPOCHS)[:, None] >= AT
        self.one = np.arange(len(self.satellites)) == self.column

    def run(self, blocks, positions_m=None):
        positions_m = self.positions_m[: len(blocks)] if positions_m is None else positions_m
        return engine_for(positions_m, self.ephemerides, self.reference_m).process(blocks)

    def cycles(self, broadcast, band, user=None):
        return double_differences(broadcast, band, user or self.user, self.user_m, self.ephemerides)[0]

    def assert_integers_kept(self, result, but=(), user=None, within=0.2):
        """Every signal ends in its first arc with its first integer, `but` for the one satellite on those bands."""
        for band in BANDS:
            cycles, arcs = self.cycles(result.broadcast, band, user), arc_counts(result.broadcast, band)
            offered = arc_counts(quiet(1).broadcast, band) > 0
            np.testing.assert_array_equal(arcs, 1 * offered + self.one * (band in but))
            cycles = cycles[:, arcs == 1]
            assert np.nanmax(np.abs(cycles - np.rint(np.nanmedian(cycles, 0)))) < within
            assert result.broadcast.bands[band].integer[-1, arcs == 1].all()


site = cache(Site)


@cache
def quiet(receivers):
    return site().run(site().blocks[:receivers])


def with_one_changed(receivers, index, change):
    return [change(block) if number == index else block for number, block in enumerate(site().blocks[:receivers])]


def slipping(bands, cycles, columns, flagged=False):
    def change(block):
        flags = (np.arange(EPOCHS)[:, None] == AT) * columns * flagged * CarrierFlag.LOST_LOCK
        slip = site().after * columns * cycles
        return altered(
            block,
            bands,
            carrier_m=lambda band: slip * wavelength_m(band, block.satellites),
            flags=flags.astype(np.uint8),
        )

    return change


def events(result, reason):
    return [(event.action, event.receiver) for event in result.events if event.reason == reason]


@pytest.mark.parametrize("receivers", [1, 2, 3, 4])
def test_double_differences_are_whole_cycles_and_the_sigmas_cover_them(receivers):
    result = quiet(receivers)
    site().assert_integers_kept(result)
    assert not events(result, Reason.OFFSET_IN_DOUBT) and not events(result, Reason.CARRIER_DRIFT)
    for band in BANDS:
        one = result.broadcast.bands[band]
        code_m = double_differences(result.broadcast, band, site().user, site().user_m, site().ephemerides)[1]
        assert np.nanstd(code_m / one.code_sigma_m) < 2 and np.nanmax(np.abs(one.carrier_m)) < 10
        assert (one.carrier_b_m[np.isfinite(one.carrier_m)] != 0).mean() > 0.95 * (receivers > 1) - 1e-9


def test_a_b_value_is_the_correction_less_what_the_other_receivers_give():
    for band in BANDS:
        all_four, three = quiet(4).broadcast.bands[band], quiet(3).broadcast.bands[band]
        length_m = wavelength_m(band, site().satellites)
        apart_m = between_satellites(
            all_four.carrier_m - all_four.carrier_b_m[..., 3] - three.carrier_m, site().satellites
        )
        assert np.nanmax(np.abs(apart_m - length_m * np.rint(apart_m / length_m))) < 3e-4
        assert np.nanstd(all_four.carrier_b_m[..., 3]) > 5e-4
        apart_m = between_satellites(all_four.code_m - all_four.code_b_m[..., 3] - three.code_m, site().satellites)
        assert np.nanstd(apart_m) < 0.1 * np.nanstd(all_four.code_b_m[..., 3])
        assert not (all_four.carrier_sigma_m < 0.999 * three.carrier_sigma_m * np.sqrt(2 / 3)).any()


@pytest.mark.parametrize(("receivers", "index"), [(2, 0), (2, 1), (4, 0)])
@pytest.mark.parametrize("missing", [slice(0, AT), slice(AT, None), slice(40, 90), slice(1, None, 2)])
def test_a_receiver_may_join_leave_or_be_slower(receivers, index, missing):
    kept = np.ones(EPOCHS, bool)
    kept[missing] = False
    site().assert_integers_kept(site().run(with_one_changed(receivers, index, lambda block: block.take(kept))))


def test_the_integers_outlive_every_receiver_that_began_with_them():
    spans = slice(0, 40), slice(30, 70), slice(60, 100), slice(90, None)
    site().assert_integers_kept(
        site().run([block.take(span) for block, span in zip(site().blocks, spans, strict=True)])
    )


@pytest.mark.parametrize(("receivers", "index"), [(2, 0), (2, 1), (3, 0)])
@pytest.mark.parametrize(
    ("bands", "cycles", "flagged"),
    [((Band.L1,), 1, False), ((Band.L2,), -1, False), (BANDS, 1, False), (BANDS, 7, True), ((Band.L1,), 0.5, False)],
)
def test_one_receivers_slip_ends_no_arc(receivers, index, bands, cycles, flagged):
    change = slipping(bands, cycles, site().one, flagged)
    site().assert_integers_kept(site().run(with_one_changed(receivers, index, change)))


@pytest.mark.parametrize("index", [0, 1])
def test_a_receiver_that_loses_every_carrier_at_once_ends_no_arc(index):
    cycles = np.random.default_rng(0).integers(-999, 999, len(site().satellites)) + 0.3
    result = site().run(with_one_changed(2, index, slipping(BANDS, cycles, np.True_, True)))
    site().assert_integers_kept(result)
    assert np.nanmin(np.abs(result.broadcast.bands[Band.L1].carrier_b_m[-1])) > 0


@pytest.mark.parametrize("band", BANDS)
@pytest.mark.parametrize("flagged", [False, True])
def test_a_lone_receivers_slip_ends_that_signals_arc_alone(band, flagged):
    site().assert_integers_kept(site().run(with_one_changed(1, 0, slipping((band,), 1, site().one, flagged))), [band])


@pytest.mark.parametrize("cycles", [(1, 1), (2, 2), (1, 2), (2, 3), (4, 5)])
def test_a_lone_receivers_unreported_slips_on_both_bands_end_both_arcs(cycles):
    block = site().blocks[0]
    for band, count in zip(BANDS, cycles, strict=True):
        block = slipping([band], count, site().one)(block)
    broadcast = site().run([block]).broadcast
    for band in BANDS:  # a monitor may also hold the satellite
        arc_s = broadcast.bands[band].arc_s
        assert arc_s[AT - 1, site().column] > AT / 2 and not (arc_s[AT:, site().column] >= AT).any()
        assert np.nanmin(arc_s[-1, ~site().one]) > AT


@pytest.mark.parametrize("receivers", [1, 2])
def test_an_unresolved_half_cycle_is_no_integer(receivers):
    unknown = ~site().after * site().one
    flags = (unknown * CarrierFlag.HALF_CYCLE_UNKNOWN).astype(np.uint8)
    blocks = [altered(one, [Band.L1], carrier_m=0.095 * unknown, flags=flags) for one in site().blocks[:receivers]]
    result = site().run(blocks)
    site().assert_integers_kept(result, [Band.L1])
    np.testing.assert_array_equal(result.broadcast.bands[Band.L1].integer[5:, site().column], site().after[5:, 0])


@pytest.mark.parametrize("receivers", [1, 3])
@pytest.mark.parametrize(("gap_s", "arcs"), [(30, 1), (45, 2)])
def test_arcs_outlast_a_short_outage_of_the_whole_station(receivers, gap_s, arcs):
    kept = (np.arange(EPOCHS) < 40) | (np.arange(EPOCHS) >= 40 + gap_s)
    result = site().run([block.take(kept) for block in site().blocks[:receivers]])
    assert arc_counts(result.broadcast, Band.L1).max() == arcs
    if arcs == 1:
        site().assert_integers_kept(result)


def test_a_lock_time_shorter_than_the_outage_ends_the_arc():
    block, since_s = site().blocks[0], np.arange(EPOCHS)[:, None] - 45.0
    tracks = {
        band: replace(track, lock_s=np.where(site().one, np.where(since_s < 0, 5.0, since_s), track.lock_s))
        for band, track in block.tracks.items()
    }
    kept = (np.arange(EPOCHS) < 40) | (np.arange(EPOCHS) >= 65)
    site().assert_integers_kept(site().run([replace(block, tracks=tracks).take(kept)]), BANDS)


@pytest.mark.parametrize("cycles", [0, 1])
def test_a_missing_signal_keeps_its_arc_only_if_it_returns_on_course(cycles):
    missing = np.where(site().one & (np.abs(np.arange(EPOCHS) - AT) < 4)[:, None], np.nan, 0)
    block = altered(slipping([Band.L2], cycles, site().one)(site().blocks[0]), [Band.L2], carrier_m=missing)
    site().assert_integers_kept(site().run([block]), [Band.L2] * cycles)


# With the last seed, a turn of the common phase goes uncounted while a signal is missing at both receivers.
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 125])
def test_among_many_slips_and_outages_no_arc_hides_a_step(seed):
    rng, blocks, shape = np.random.default_rng(seed), [], (EPOCHS, len(site().satellites))
    for block in site().blocks[: 2 + seed % 3]:
        slipped = (rng.random(shape) < 0.004) | (rng.random((EPOCHS, 1)) < 0.005)
        kept = np.repeat(rng.random(EPOCHS // 10) > 0.3, 10) & (rng.random(EPOCHS) > 0.05)
        slipped &= kept[:, None]
        cycles = np.cumsum(slipped * rng.integers(-50, 50, shape) + rng.normal(0, 9, (EPOCHS, 1)), 0)
        cycles[np.repeat(rng.random((EPOCHS // 5, shape[1])) < 0.1, 5, 0) & ~slipped] = np.nan
        silently = rng.random(shape) < 0.004
        unreported = {band: np.cumsum(silently * rng.integers(-3, 4, shape), 0) for band in BANDS}
        carrier_m = {band: (cycles + unreported[band]) * wavelength_m(band, block.satellites) for band in BANDS}
        blocks.append(altered(block, BANDS, carrier_m=carrier_m.get, flags=slipped.astype(np.uint8)).take(kept))
    broadcast = site().run(blocks).broadcast
    for band in BANDS:
        cycles = site().cycles(broadcast, band)
        began_s = np.round(broadcast.time_s[:, None] - broadcast.bands[band].arc_s, 2)
        assert np.nanmax(np.abs(cycles - np.rint(cycles))) < 0.25 and np.nanmax(broadcast.bands[band].arc_s) > 40
        for one, other in combinations(range(shape[1]), 2):
            rows = np.isfinite(cycles[:, one] - cycles[:, other])
            same_arcs = ~np.diff(began_s[rows][:, [one, other]], axis=0).any(1)
            same_group = len(set(clock_groups_of(broadcast.satellites[[one, other]]))) == 1
            assert not (same_group & same_arcs & (np.abs(np.diff(cycles[rows, one] - cycles[rows, other])) > 0.5)).any()


def test_an_arc_goes_on_while_a_monitor_holds_its_satellite():
    weak = np.where(site().one & (np.abs(np.arange(EPOCHS) - AT) < 10)[:, None], -30.0, 0.0)
    result = site().run([altered(block, BANDS, cn0_dbhz=weak) for block in site().blocks[:2]])
    assert np.isnan(result.broadcast.bands[Band.L2].carrier_m[AT, site().column])
    site().assert_integers_kept(result)


@pytest.mark.parametrize("receivers", [1, 2])
def test_a_carrier_clock_that_jumps_and_drifts_against_the_codes_ends_no_arc(receivers):
    clock_m = site().after * LIGHT_M_S * 1e-3 + 0.7 * np.arange(EPOCHS)[:, None]
    result = site().run(with_one_changed(receivers, 0, lambda block: altered(block, BANDS, carrier_m=clock_m)))
    site().assert_integers_kept(result)
    assert np.nanmax(np.abs(result.broadcast.bands[Band.L1].carrier_m)) < 10


@pytest.mark.parametrize(("receivers", "every"), [(1, 1), (1, 10), (1, 30), (4, 1), (4, 30)])
def test_the_fastest_front_ends_no_arc_and_shows_in_the_rate(receivers, every):
    rate_m_s = np.random.default_rng(1).choice([-0.3, 0, 0.3], len(site().satellites))
    rate_m_s *= arc_counts(quiet(1).broadcast, Band.L2) > 0
    delay_m = np.maximum(np.arange(EPOCHS)[:, None] - 35, 0) * rate_m_s

    def delayed(block):
        ratio = {band: iono_ratio(band, block.satellites) for band in BANDS}
        block = altered(
            block, BANDS, code_m=lambda band: delay_m * ratio[band], range_rate_m_s=-rate_m_s * (delay_m != 0)
        )
        return altered(block, BANDS, carrier_m=lambda band: -delay_m * ratio[band]).take(slice(None, None, every))

    result = site().run([delayed(block) for block in site().blocks[:receivers]])
    site().assert_integers_kept(result, user=delayed(site().user))
    miss_m_s = between_satellites(result.broadcast.bands[Band.L1].rate_m_s[-1:] - rate_m_s, site().satellites)
    assert np.nanmax(np.abs(miss_m_s)) < 0.04 and result.broadcast.iono_alarm.any()


@pytest.mark.parametrize(("receivers", "index"), [(2, 1), (3, 0), (4, 2)])
@pytest.mark.parametrize("error_enu_m", [(0.1, 0, 0), (0, -0.2, 0), (0, 0, 0.19), (0.3, 0.4, -0.2)])
def test_an_antenna_with_a_wrong_offset_stays_out_and_is_named(receivers, index, error_enu_m):
    positions_m = site().positions_m[:receivers].copy()
    positions_m[index] += np.array(error_enu_m) @ enu_axes(site().reference_m)
    result = site().run(site().blocks[:receivers], positions_m)
    assert events(result, Reason.OFFSET_IN_DOUBT) == [(Action.EXCLUDED, index)]
    assert f"Receiver {index + 1}: its carriers are left out" in channel_faults(result)[0]
    site().assert_integers_kept(result)
    assert not any(np.nansum(np.abs(one.carrier_b_m[..., index])) for one in result.broadcast.bands.values())


@pytest.mark.parametrize("error_m", [0.0, 0.2])
def test_a_carrier_solution_from_the_one_antenna_that_is_left_says_that_nothing_checks_it(error_m):
    positions_m = site().positions_m[:2] + np.array([[0, 0, 0], [error_m, 0, 0]])
    ground = engine_for(positions_m, site().ephemerides, site().reference_m)
    aircraft, broadcast = pairs.airborne_engine(ground, site().ephemerides), ground.process(site().blocks[:2]).broadcast
    aircraft.receive(broadcast)
    solutions = aircraft.process(site().user)
    assert (broadcast.receivers[AT:] == 2).all() and from_carrier(solutions)[-1]
    assert bool(solutions.cautions[-1] & Caution.NO_CROSS_CHECK) == (error_m > 0)


def test_an_antenna_in_doubt_does_not_take_over():
    positions_m = site().positions_m[:2] + np.array([[0, 0, 0], [0.2, 0, 0]])
    result = site().run([site().blocks[0].take(slice(AT)), site().blocks[1]], positions_m)
    assert np.isnan(result.broadcast.bands[Band.L1].carrier_m[AT:]).all()


@pytest.mark.parametrize(("receivers", "index"), [(2, 0), (3, 0), (3, 2)])
def test_a_creeping_carrier_shows_in_its_b_value_until_it_is_left_out(receivers, index):
    creep_m = 0.004 * np.maximum(np.arange(EPOCHS)[:, None] - 20, 0) * site().one
    result = site().run(with_one_changed(receivers, index, lambda block: altered(block, BANDS, carrier_m=creep_m)))
    one, healthy = (of.broadcast.bands[Band.L1] for of in (result, quiet(receivers)))
    error_m = between_satellites(one.carrier_m - one.carrier_b_m[..., index] - healthy.carrier_m, site().satellites)
    assert np.nanmax(np.abs(error_m)) < 0.015 and np.nanmax(np.abs(one.carrier_b_m[:, site().column, index])) > 0.02
    assert events(result, Reason.CARRIER_DRIFT)[0] == (Action.EXCLUDED, index if receivers > 2 else None)
    assert np.isnan(one.carrier_m[-1, site().column]) == (receivers == 2)


def test_the_cut_into_blocks_changes_nothing():
    blocks = list(site().blocks)
    blocks[0] = slipping(BANDS, 1, site().one)(blocks[0]).take(np.abs(np.arange(EPOCHS) - 80) > 4)
    blocks[1] = blocks[1].take(slice(None, None, 2))
    blocks[2] = slipping((Band.L1,), 0.5, np.roll(site().one, 1))(blocks[2]).take(slice(20, None))
    whole = site().run(blocks).broadcast
    engine = engine_for(site().positions_m, site().ephemerides, site().reference_m)
    cuts = [0, 1, 2, 19, 21, *range(58, 64), 75, 76, 77, 85, 86, EPOCHS]
    for start, stop in pairwise(cuts):
        span_s = whole.time_s[[start, stop - 1]] + [-0.5, 0.5]
        part = engine.process([one.take(slice(*np.searchsorted(one.time_s, span_s))) for one in blocks]).broadcast
        for band in BANDS:
            for mine, theirs in zip(part.bands[band].arrays(), whole.bands[band].arrays(), strict=True):
                np.testing.assert_allclose(mine, theirs[start:stop], rtol=0, atol=1e-6)


def test_a_distant_antenna_has_no_part_and_adds_nothing_to_the_reach():
    pair = pairs.load("f9p-santo-domingo")
    positions_m = [pair.truth["base_ecef_m"], pair.truth["rover_ecef_m"]]
    engine = engine_for(positions_m, pair.ephemerides)
    corrections = engine.process([pair.base.take(slice(40)), pair.rover.take(slice(40))]).broadcast.bands[Band.L1]
    assert engine.settings.station.antenna_reach_m == 0 and np.isfinite(corrections.code_m).any()
    assert not np.nansum(np.abs(corrections.code_b_m)) and not np.nansum(np.abs(corrections.carrier_b_m))
    near = engine_for(site().positions_m, [], site().reference_m).settings.station
    assert near.antenna_reach_m == pytest.approx(50 * np.sqrt(2), abs=0.011)


@pytest.mark.parametrize(("name", "stormy"), [("stromlo", False), ("stromlo", True), ("saitama", False)])
def test_a_real_pair_as_two_antennas_hands_its_integers_over(name, stormy):
    pair = in_a_storm(pairs.load(name)) if stormy else pairs.load(name)
    positions_m = [pair.truth["base_ecef_m"], pair.truth["rover_ecef_m"]]
    result = engine_for(positions_m, pair.ephemerides).process(
        [pair.base.take(slice(250)), pair.rover.take(slice(100, 300))]
    )
    assert not events(result, Reason.OFFSET_IN_DOUBT) and not events(result, Reason.CARRIER_DRIFT)
    for band in (Band.L1, Band.L2P):
        cycles = double_differences(result.broadcast, band, pair.base, positions_m[0], pair.ephemerides)[0]
        lasting = (result.broadcast.bands[band].arc_s[-1] > 280) & np.isfinite(cycles[[50, -1]]).all(0)
        assert lasting.sum() >= (13 if band == Band.L1 else 7)
        # At first the base has only itself; at the end, only the rover's antenna is left.
        assert np.abs(cycles[50] - np.rint(cycles[50]))[lasting].max() < 1e-3
        change = between_satellites(np.where(lasting, cycles[-1:] - cycles[50], np.nan), result.broadcast.satellites)
        assert 0.01 < np.nanmax(np.abs(change)) < (0.45 if stormy else 0.25)


def test_a_storm_is_not_taken_for_noise_in_the_code_of_two_band_satellites():
    pair = pairs.load("f9p-santo-domingo")
    calm, stormy = (
        engine_for([pair.truth["base_ecef_m"]], pair.ephemerides).process([one.base.take(slice(500))]).broadcast.bands
        for one in (pair, in_a_storm(pair))
    )
    paired = np.isfinite(stormy[Band.L2].code_m[-1])
    for band in BANDS:
        assert np.nanmax((stormy[band].code_sigma_m / calm[band].code_sigma_m)[-1, paired]) < 1.1


@pytest.mark.parametrize(("name", "sigma"), [("code_m", "code_sigma_m"), ("cn0_dbhz", "carrier_sigma_m")])
def test_a_noisy_or_weak_second_band_raises_its_own_sigma_alone(name, sigma):
    added = site().one * (np.random.default_rng(0).normal(0, 3, (EPOCHS, 1)) if name == "code_m" else -18.0)
    result = site().run([altered(site().blocks[0], [Band.L2], **{name: added})])
    first, second = (
        (getattr(result.broadcast.bands[band], sigma) / getattr(quiet(1).broadcast.bands[band], sigma))[
            -1, site().column
        ]
        for band in BANDS
    )
    assert first == pytest.approx(1) and second > 2


def test_a_change_of_ephemeris_ends_no_arc():
    pair = pairs.load("f9p-santo-domingo")
    broadcast = engine_for([pair.truth["base_ecef_m"]], pair.ephemerides).process([pair.base]).broadcast
    arc_s = broadcast.bands[Band.L1].arc_s
    changed = (np.diff(broadcast.issue, axis=0) != 0) & np.isfinite(np.diff(arc_s, axis=0))
    assert changed.sum() > 10 and (np.diff(arc_s, axis=0)[changed] > 0).all()
