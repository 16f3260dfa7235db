"""Made-up broadcasts through the transmitter and the receiver."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest

from gbas_core.approach import Approach
from gbas_core.broadcast import Broadcast, Corrections, Station
from gbas_core.ephemeris import Ephemeris, NavMessage
from gbas_core.geodesy import from_enu_m, to_ecef_m
from gbas_core.reasons import Reason
from gbas_core.signals import SLOTS, Filter
from protocol.vdb.bits import VdbError
from protocol.vdb.codec import decode, encode
from protocol.vdb.receiver import VdbReceiver
from protocol.vdb.transmitter import Transmitter
from tests.protocol.vdb.fuzzing import mutated
from tests.protocol.vdb.vectors import V1, V2, V3

WEEK_END_S = 2400 * 604_800.0
IOD = 7
ORBIT = dict.fromkeys(("sqrt_a", "eccentricity", "mean_anomaly_rad", "inclination_rad", "node_rad", "perigee_rad"), 0)
EPHEMERIDES = [
    Ephemeris(satellite=slot, message=NavMessage.LNAV, iod=IOD, toe_s=WEEK_END_S, toc_s=WEEK_END_S, **ORBIT)
    for slot in range(SLOTS)
]


def place(latitude_deg=35.0, longitude_deg=-90.0, height_m=80.0):
    return tuple(to_ecef_m(math.radians(latitude_deg), math.radians(longitude_deg), height_m).tolist())


def runway(name="09L", at=None, **changes):
    at = at or place()
    far_end = tuple(from_enu_m([2500, 300, 12], at).tolist())
    return Approach(name=name, threshold_ecef_m=at, alignment_ecef_m=far_end, **changes)


STATION = Station(reference_ecef_m=place(), approaches=(runway(),))


def epoch(satellites=range(8), time_s=WEEK_END_S, sigma_vig=math.nan, held=(), **first):
    """Three receivers, of which the second is out. `first` replaces numbers of the first satellite."""
    rng, shape = np.random.default_rng(1), (1, len(satellites))
    sfcs = Corrections(
        rng.uniform(-300, 300, shape), rng.uniform(-1, 1, shape), rng.uniform(0.1, 5, shape),
        rng.uniform(-6, 6, (*shape, 3)) + np.array([0, np.nan, 0]), np.zeros(shape, np.uint8),
    )  # fmt: skip
    for name, value in first.items():
        getattr(sfcs, name)[0, 0] = value
    slots = np.array(satellites, int)
    return Broadcast(
        np.array([time_s]), slots, np.full(shape, IOD), {Filter.SFCS: sfcs}, np.isin(slots, held)[None],
        np.zeros(shape, bool), np.array([2]), np.array([sigma_vig]),
    )  # fmt: skip


def with_30_s(broadcast):
    broadcast.filters[Filter.SFCS_30] = broadcast.filters[Filter.SFCS]
    return broadcast


def transmitter(station=STATION, ephemerides=EPHEMERIDES):
    made = Transmitter("MEM", station, 3)
    made.add_ephemerides(ephemerides)
    return made


def receiver(ephemerides=EPHEMERIDES):
    made = VdbReceiver()
    made.add_ephemerides(ephemerides)
    return made


def through(broadcast, station=STATION):
    return receiver().receive(transmitter(station).frame(broadcast), broadcast.time_s[0])


def usable(broadcast):
    return broadcast.satellites[broadcast.filters[Filter.SFCS].reason[0] == Reason.OK].tolist()


def of_type(blocks, number):
    return [message for message in map(decode, blocks) if message["type"] == number]


def changed(blocks, number, **changes):
    return [encode(decode(block) | changes) if decode(block)["type"] == number else block for block in blocks]


@pytest.mark.parametrize(("count", "parts"), [(0, [0]), (18, [18]), (19, [18, 1]), (32, [18, 14])])
def test_numbers_arrive_within_half_a_step_and_sigmas_never_shrink(count, parts):
    sent = epoch(range(count))
    assert [one["measurements"] for one in of_type(transmitter().frame(sent), 1)] == parts
    _, heard = through(sent)
    before, after = sent.filters[Filter.SFCS], heard.filters[Filter.SFCS]
    assert usable(heard) == list(range(count)) and (heard.issue == IOD).all()
    assert heard.receivers[0] == (2 if count else 3)
    np.testing.assert_allclose(after.prc_m, before.prc_m, atol=0.005, rtol=0)
    np.testing.assert_allclose(after.rrc_m_s, before.rrc_m_s, atol=0.0005, rtol=0)
    np.testing.assert_allclose(after.b_m[..., :3], before.b_m, atol=0.025, rtol=0)
    assert ((before.sigma_m <= after.sigma_m) & (after.sigma_m < before.sigma_m + 0.02)).all()


@pytest.mark.parametrize(("offset_s", "z_count_s"), [(-0.1, 1199.9), (0, 0), (0.3, 0.3), (1199.5, 1199.5), (1200, 0)])
@pytest.mark.parametrize("lag_s", [-2, 0, 2])
def test_the_z_count_wraps_and_is_unwrapped_from_either_side(offset_s, z_count_s, lag_s):
    blocks = transmitter().frame(epoch(time_s=WEEK_END_S + offset_s))
    assert of_type(blocks, 1)[0]["z_count_s"] == z_count_s
    assert receiver().receive(blocks, WEEK_END_S + offset_s + lag_s)[1].time_s[0] == WEEK_END_S + offset_s


def test_an_epoch_between_two_z_counts_is_moved_back_with_its_correction():
    _, heard = through(epoch(time_s=WEEK_END_S + 0.25, prc_m=10, rrc_m_s=2))
    assert (heard.time_s[0], heard.filters[Filter.SFCS].prc_m[0, 0]) == (WEEK_END_S + 0.2, 9.9)


@pytest.mark.parametrize(
    "first",
    [{"prc_m": 327.68}, {"prc_m": -327.68}, {"prc_m": 656.36}, {"prc_m": math.nan}, {"rrc_m_s": -32.768},
     {"sigma_m": 5.081}, {"sigma_m": math.inf}, {"sigma_m": 0}, {"b_m": 6.38}, {"b_m": -6.4}, {"b_m": math.inf}],
)  # fmt: skip
def test_a_number_out_of_range_flags_its_satellite_and_no_other(first):
    source = of_type(transmitter().frame(epoch(**first)), 1)[0]["sources"][0]
    assert (source["id"], source["sigma_pr_gnd_m"]) == (1, None)
    assert usable(through(epoch(**first))[1]) == list(range(1, 8))


def test_the_ends_of_the_ranges_are_sent():
    sfcs = through(epoch(prc_m=-327.67, rrc_m_s=32.767, sigma_m=5.08, b_m=-6.35))[1].filters[Filter.SFCS]
    assert [array[0, 0].tolist() for array in sfcs.arrays()[:3]] == [-327.67, 32.767, 5.08]
    assert sfcs.b_m[0, 0, 0] == -6.35


def test_galileo_and_excluded_and_held_satellites_are_left_out():
    sent = epoch([0, 1, 2, 31, 32, 67], sigma_vig=8e-6, held=[2], reason=Reason.DIVERGENCE)
    assert [one["id"] for one in of_type(transmitter().frame(sent), 1)[0]["sources"]] == [2, 32]


def test_each_satellite_takes_its_turn_at_the_head():
    sender = transmitter()
    assert [of_type(sender.frame(epoch(range(3))), 1)[0]["sources"][0]["id"] for _ in range(4)] == [1, 2, 3, 1]


def test_the_group_delay_is_on_the_air_and_needs_the_same_ephemeris_to_come_off():
    delayed = [replace(one, group_delay_s=-1e-8) for one in EPHEMERIDES]
    last_week = [replace(one, toe_s=WEEK_END_S - 604_800) for one in EPHEMERIDES]
    blocks = transmitter(ephemerides=last_week + delayed).frame(epoch(prc_m=10))
    assert of_type(blocks, 1)[0]["sources"][0]["prc_m"] == 7
    sfcs = receiver(last_week + delayed[:1]).receive(blocks, WEEK_END_S)[1].filters[Filter.SFCS]
    assert sfcs.prc_m[0, 0] == pytest.approx(10, abs=0.005) and sfcs.reason[0, 1] == Reason.EPHEMERIS_MISMATCH


@pytest.mark.parametrize(("sent", "heard"), [(math.nan, math.nan), (12.31e-6, 12.4e-6), (25.5e-6, 25.5e-6), (0, 5e-6)])
def test_the_screened_gradient_rounds_up_and_an_unscreened_station_is_known_as_such(sent, heard):
    assert through(epoch(sigma_vig=sent))[1].sfcs_sigma_vig_m_per_m[0] == pytest.approx(heard, 1e-9, nan_ok=True)


@pytest.mark.parametrize("state", [{"sigma_vig": math.inf}, {"sigma_vig": 25.51e-6}, {"held": [40]}])
def test_a_station_that_cannot_vouch_for_sfcs_withdraws_every_correction(state):
    blocks, listener = transmitter().frame(with_30_s(epoch([0, 1, 40], **state))), receiver()
    assert [one["sources"] for one in of_type(blocks, 1) + of_type(blocks, 11)] == [[], []]
    assert listener.receive(blocks, WEEK_END_S)[1].sfcs_sigma_vig_m_per_m[0] == math.inf
    assert "withdrawn" in listener.problem


def test_an_unhealthy_station_is_not_used_whatever_it_sends():
    assert usable(receiver().receive(changed(transmitter().frame(epoch()), 2, gcid=7), WEEK_END_S)[1]) == []


def test_type_11_holds_only_the_30_s_filters_numbers():
    slow, fast = epoch(range(3), prc_m=1, sigma_m=0.2), epoch(range(3), prc_m=2, sigma_m=0.4).filters[Filter.SFCS]
    fast.reason[0, 1:] = Reason.INCONSISTENT
    assert of_type(transmitter().frame(slow), 11) == []
    slow.filters[Filter.SFCS_30] = fast
    sources = of_type(transmitter().frame(slow), 11)[0]["sources"]
    numbers = [(one["id"], one["prc_m"], one["sigma_pr_gnd_d_m"], one["sigma_pr_gnd_30_m"]) for one in sources]
    assert numbers == [(1, 2, 0.2, 0.4), (2, 0, None, None), (3, 0, None, None)]


@pytest.mark.parametrize("at", [place(), place(-16.7, 179.99, -30), place(78.2, 15.5, 6000)])
def test_the_station_and_its_path_arrive_within_their_resolution(at):
    sent = Station(reference_ecef_m=at, max_distance_m=43_900, approaches=(runway(at=at, val_m=5.39, lal_m=17.19),))
    station, _ = through(epoch(), sent)
    (approach,) = station.approaches
    assert math.dist(station.reference_ecef_m, at) < 0.013
    assert (station.max_distance_m, approach.val_m, approach.lal_m, approach.name) == (42_000, 5.3, 17, "09L")
    on_path = approach.deviations(sent.approaches[0].path_ecef_m(np.array([0.0, 5000.0])))
    assert np.abs([on_path.lateral_m, on_path.vertical_m]).max() < 0.06
    same = {name: getattr(sent, name) for name in ("reference_ecef_m", "max_distance_m", "approaches")}
    assert replace(station, **same) == replace(sent, refractivity=319)


def test_48_approaches_keep_their_order_and_long_names_are_replaced():
    names = ["27r", "runway 09", "runway 27", *(f"X{number}" for number in range(45))]
    station, _ = through(epoch(), replace(STATION, approaches=tuple(map(runway, names))))
    assert [one.name for one in station.approaches] == ["27R", "A02", "A03", *names[3:]]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"smoothing_s": 30}, "smoothing_s = 100"),
        ({"max_distance_m": 1999}, "at least 2000"),
        ({"sigma_vig_m_per_m": 3e-5}, "sigma_vig"),
        ({"approaches": (runway("a"), runway("A"))}, "both be sent as 'A'"),
        ({"approaches": (runway(at=place(height_m=6100)),)}, "height_m"),
    ],
)
def test_a_station_that_does_not_fit_is_refused_at_once(change, cause):
    with pytest.raises(VdbError, match=cause):
        transmitter(replace(STATION, **change))


def test_one_damaged_block_voids_its_frame_and_leaves_nothing_behind():
    sender, listener = transmitter(), receiver()
    before, _ = listener.receive(sender.frame(epoch()), WEEK_END_S)
    blocks = sender.frame(with_30_s(epoch(range(20), sigma_vig=2e-5)))
    assert len(blocks) == 6
    for index, block in enumerate(blocks):
        damaged = block[:9] + bytes([block[9] ^ 4]) + block[10:]
        assert listener.receive([*blocks[:index], damaged, *blocks[index + 1 :]], WEEK_END_S) is None
    assert listener.receive(blocks[1:3], WEEK_END_S + 1)[0] == before and "CRC" in listener.problem
    assert listener.receive(blocks, WEEK_END_S + 6) and listener.problem == ""


def test_frames_that_contradict_themselves_are_dropped():
    station, first, second, approaches = blocks = transmitter().frame(epoch(range(20)))
    for frame, near_s, cause in [
        ([station, first, approaches], WEEK_END_S, "whole pair"),
        ([station, first, *changed([second], 1, z_count_s=0.5)], WEEK_END_S, "differ in their Z-count"),
        (changed(blocks, 1, sources=decode(first)["sources"]), WEEK_END_S, "twice"),
        (changed(blocks, 4, station="BNA"), WEEK_END_S, "more than one station"),
        (changed(blocks, 2, scale_height_m=0), WEEK_END_S, "scale height"),
        (blocks, WEEK_END_S + 19 * 60 - 1, "61 s from its date"),
    ]:
        listener = receiver()
        assert listener.receive(frame, near_s) is None and cause in listener.problem


def test_test_blocks_other_signals_and_corrections_without_their_station_are_not_used():
    blocks, listener = transmitter().frame(epoch()), receiver()
    assert listener.receive(blocks[1:], WEEK_END_S, "one") is None
    assert listener.receive(changed(blocks, 1, test=True), WEEK_END_S, "one") is None
    assert listener.receive(changed(blocks, 1, measurement_type=1), WEEK_END_S, "one") is None
    assert listener.receive(blocks[1:2], WEEK_END_S, "one")[0].approaches
    assert listener.receive(blocks[1:2], WEEK_END_S, "restarted") is None


@pytest.mark.parametrize("change", [{"val_m": None}, {"lal_m": None}, {"glide_path_deg": 0}, {"operation": 1}])
def test_an_approach_that_must_not_be_flown_is_no_longer_offered(change):
    blocks, listener = transmitter().frame(epoch()), receiver()
    assert listener.receive(blocks, WEEK_END_S)[0].approaches
    closed = changed(blocks, 4, approaches=[of_type(blocks, 4)[0]["approaches"][0] | change])
    assert listener.receive(closed, WEEK_END_S)[0].approaches == ()


def test_the_standards_examples_make_a_station_with_runways_that_point_as_they_are_numbered():
    blocks = [bytes.fromhex(text) for text in (V1, V2, V3)]
    station, heard = receiver().receive(changed(changed(blocks, 1, pair="single"), 4, station="BELL"), WEEK_END_S + 100)
    assert (station.refractivity, station.max_distance_m, station.k_md_e, usable(heard)) == (379, 50_000, 5, [])
    one, other = station.approaches
    assert one.axes[0] @ other.axes[0] == pytest.approx(-1, abs=1e-4)
    assert one.axes[0, 2] < 0  # runway 15 leads south


def test_fuzz_the_receiver_never_raises_and_what_it_calls_usable_is_finite():
    rng, listener, heard = random.Random(3), receiver(), 0
    sound = transmitter().frame(with_30_s(epoch(range(20))))
    for _ in range(1000):
        blocks = [mutated(rng, block) if rng.random() < 0.2 else block for block in sound if rng.random() < 0.95]
        if result := listener.receive(blocks, WEEK_END_S):
            station, broadcast = result
            sfcs = broadcast.filters[Filter.SFCS]
            assert np.isfinite((sfcs.prc_m + sfcs.rrc_m_s + sfcs.sigma_m)[sfcs.reason == Reason.OK]).all()
            assert (np.diff(broadcast.satellites) > 0).all() and 1 <= broadcast.receivers[0] <= 4
            assert all(np.isfinite(approach.axes).all() for approach in station.approaches)
            heard += 1
    assert 200 < heard < 800
