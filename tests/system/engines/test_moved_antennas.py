"""A reference antenna that moves, and a constellation that fails, laid over real pairs and replayed by the command."""

from dataclasses import replace

import numpy as np
import pytest

from gbas_core.geodesy import enu_axes, to_enu_m
from gbas_core.observations import CarrierFlag
from gbas_core.reasons import Reason
from gbas_core.signals import SLOTS, System, system_of, wavelength_m
from gbas_formats.measurements.files import read_all
from tests.support import data
from tests.support.altered_pairs import elapsed_s, replayed, seen_from, shortened, thinned
from tests.support.disturbed import with_added
from tests.support.faults import emulate, ground_result
from tests.support.pairs import ground_engine, load
from tests.support.replays import rows

EVENT_S = 150


def base_moved(pair, offset_enu_m, over_s=0.0):
    here_m = np.array(pair.truth["base_ecef_m"])
    share = np.clip((elapsed_s(pair, pair.base) - EVENT_S) / max(over_s, 1e-3), 0, 1)
    there_m = here_m + np.outer(share, offset_enu_m) @ enu_axes(here_m)
    change_m = np.nan_to_num(seen_from(pair, pair.base, there_m)[0] - seen_from(pair, pair.base, here_m)[0])
    return replace(pair, base=with_added(pair.base, lambda _: change_m, lambda _: change_m))


def base_outage(pair, seconds, lock_held=False):
    """Unless lock is held, every carrier comes back flagged and with other whole cycles."""
    since_s = elapsed_s(pair, pair.base) - EVENT_S
    base = pair.base.take((since_s <= 0) | (since_s > seconds))
    if not lock_held:
        after, random = elapsed_s(pair, base)[:, None] > EVENT_S, np.random.default_rng(0)
        cycles = {band: after * random.integers(-40, 40, len(base.satellites)) for band in base.tracks}
        base = with_added(base, lambda _: 0, lambda band: cycles[band] * wavelength_m(band, base.satellites))
        lost = (np.diff(after, axis=0, prepend=False) * int(CarrierFlag.LOST_LOCK)).astype(np.uint8)
        base = replace(base, tracks={band: replace(one, flags=one.flags | lost) for band, one in base.tracks.items()})
    return replace(pair, base=base)


def misled(epochs, pair):
    up_m = to_enu_m(epochs.position_ecef_m, pair.rover_ecef_m[0])[:, 2]
    return (np.abs(up_m) > epochs.vpl_m)[epochs.available].any()


def ground(pair):
    return ground_engine(pair.truth["base_ecef_m"], pair.ephemerides).process([pair.base])


@pytest.fixture
def pair():
    return shortened(load("stromlo"), 400)


@pytest.mark.parametrize(
    "alter",
    [
        lambda pair: base_outage(base_moved(pair, (3, 0, -3)), 5),
        lambda pair: base_moved(pair, (0, 0, -2), over_s=10),
        lambda pair: base_moved(pair, (0, 0, -3), over_s=200),
        lambda pair: thinned(base_moved(pair, (0, 0, -4)), 30),
    ],
    ids=["without signal", "in ten seconds", "in minutes", "between slow epochs"],
)
def test_a_lone_antenna_that_moves_misleads_nobody(pair, alter, tmp_path):
    result, epochs = replayed(alter(pair), tmp_path)
    assert epochs.available[epochs.time_s < epochs.time_s[0] + EVENT_S].any()
    assert not misled(epochs, pair)
    assert any("moved" in warning for warning in result["warnings"])


@pytest.mark.parametrize(("size_m", "over_s", "unseen_m"), [(0.15, 0, 0), (0.25, 10, 0.15), (2, 100, 0.25)])
def test_the_broadcast_bound_covers_a_small_move_once_it_is_caught(pair, size_m, over_s, unseen_m):
    result = ground(base_moved(pair, (0, 0, -size_m), over_s))
    true_m = size_m * np.clip((elapsed_s(pair, pair.base) - EVENT_S) / max(over_s, 1e-3), 0, 1)
    in_use = result.receiver_reason[:, 0] == Reason.OK
    assert (true_m - result.antenna_shift_m)[in_use].max() <= unseen_m
    assert in_use.all() or size_m > 0.3


@pytest.mark.parametrize(("seconds", "lock_held"), [(5, True), (120, True), (10, False)])
def test_an_outage_that_the_carriers_bridge_costs_nothing(pair, seconds, lock_held):
    result = ground(base_outage(pair, seconds, lock_held))
    assert (result.receiver_reason == Reason.OK).all() and not result.antenna_shift_m.any()


def test_an_outage_that_only_the_code_bridges_raises_the_levels_over_any_cut(pair):
    pair = base_outage(base_moved(pair, (0, 0, -0.5)), 30)
    whole = ground(pair)
    after = elapsed_s(pair, pair.base) > EVENT_S
    assert not whole.antenna_shift_m[~after].any() and (whole.antenna_shift_m[after] > 0.5).all()
    assert whole.antenna_shift_m[-1] < 5 and (whole.receiver_reason == Reason.OK).all()
    live = ground_engine(pair.truth["base_ecef_m"], pair.ephemerides)
    results = [live.process([pair.base.take(slice(start, start + 7))]) for start in range(0, len(pair.base), 7)]
    np.testing.assert_array_equal(np.concatenate([one.antenna_shift_m for one in results]), whole.antenna_shift_m)


def test_another_receiver_vouches_across_a_long_outage():
    outage = {"kind": "receiver_outage", "start_s": 30, "duration_s": 300}
    result = ground_result(emulate(outage, receivers=2, duration_s=350))
    assert not result.antenna_shift_m.any() and (result.receiver_reason[-1] == Reason.OK).all()


def test_antennas_that_sink_together_are_all_excluded():
    sinking = {"kind": "antenna_move", "receiver": "ground", "start_s": 30, "move_s": 20}
    assert (ground_result(emulate(sinking, duration_s=60)).receiver_reason[-1] == Reason.ANTENNA_MOVED).all()


def test_a_whole_day_at_rest_shows_no_move():
    pair = replace(load("rosalia"), base=read_all(data("rosalia/base-day-30s.crx.gz")).observations)
    result = ground(pair)
    assert (result.receiver_reason == Reason.OK).all()
    assert not result.antenna_shift_m.any() and not result.failed_constellation.any()


@pytest.mark.parametrize(
    ("system", "name", "along_m"),
    [(System.GALILEO, "Galileo", 500), (System.GALILEO, "Galileo", 3000), (System.GPS, "GPS", 500)],
)
def test_a_failed_constellation_is_named_and_leaves_the_other_in_service(pair, system, name, along_m, tmp_path):
    errors_m = np.random.default_rng(0).uniform(-along_m, along_m, SLOTS)
    ephemerides = [
        replace(one, mean_anomaly_rad=one.mean_anomaly_rad + errors_m[one.satellite] / one.sqrt_a**2)
        if system_of(one.satellite) == system
        else one
        for one in pair.ephemerides
    ]
    result, epochs = replayed(
        replace(shortened(pair, 240), ephemerides=ephemerides), tmp_path, "--val=200", "--lal=200"
    )
    assert epochs.available[-60:].all() and not misled(epochs, pair)
    (warning,) = result["warnings"]
    assert warning.startswith(f"{name} is left out")
    events = rows(tmp_path / "out" / "events.csv")
    assert {row["detail"] for row in events if row["reason"] == "constellation_fault"} == {name}
    assert not any(row["reason"] == "antenna_moved" for row in events)


def test_scintillation_is_not_taken_for_a_move():
    fading = {"kind": "scintillation", "start_s": 30, "s4": 0.35}
    result = ground_result(emulate(fading, receivers=1, duration_s=300))
    assert (result.receiver_reason == Reason.OK).all() and result.antenna_shift_m[-1] == 0
