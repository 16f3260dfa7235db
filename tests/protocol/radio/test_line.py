"""The broadcast on lines of several speeds, and what aircraft make of it."""

from dataclasses import replace

import numpy as np
import pytest

from airborne_client.engine.airborne import AirborneEngine
from gbas_core.geodesy import to_enu_m
from gbas_core.reasons import Reason
from gbas_core.signals import Band, Filter, Mode
from tests.support import pairs
from tests.support.emulations import measured
from tests.support.pairs import from_carrier
from tests.support.radio import Spoiler, crowded, receive, transmit


def heard(frames):
    return [message.to_broadcast() for message in receive(frames)[0][1::2]]


def fly(broadcasts):
    emulation, station, _, ephemerides, settings = crowded()
    engine = AirborneEngine(replace(settings, mode=Mode.IFREE))
    engine.add_ephemerides(ephemerides)
    engine.set_station(station)
    for one in broadcasts:
        engine.receive(one)
    return engine.process(measured(emulation))


def test_four_receivers_and_twenty_satellites_signed_take_less_than_6000_bits_each_second():
    _, station, sent, *_ = crowded()
    frames, shortfall = transmit(station, sent, 0.5)
    last = heard(frames)[-1]
    assert last.receivers[0] == 4 and np.isfinite(last.bands[Band.L2].carrier_m).sum() >= 20
    assert len(frames) >= 240 and 8 * max(map(len, frames)) <= 6000 and not shortfall


def test_losing_a_tenth_of_the_frames_costs_little_and_restarts_nothing():
    emulation, station, sent, *_ = crowded()
    spoil = Spoiler()
    whole, radio = fly([sent]), fly(heard(map(spoil, transmit(station, sent, 0.5)[0])))
    assert spoil.spoiled >= 20 and radio.available.mean() >= whole.available.mean() - 0.02 > 0.7
    up_m = to_enu_m(radio.position_ecef_m, emulation.truth_ecef_m("air", radio.time_s))[:, 2]
    assert (np.abs(up_m) < radio.vpl_m)[radio.available].all()
    # A filter that began again would have several times the VPL.
    both = from_carrier(whole) & radio.available
    assert both.sum() > 200 and (radio.vpl_m / whole.vpl_m)[both].max() < 1.25


def test_a_real_pair_gives_the_same_positions_within_the_steps():
    pair = pairs.load("fujisawa-drive")
    result, whole, _ = pairs.run(pair)
    ground = pairs.ground_engine(pair.truth["base_ecef_m"], pair.ephemerides)
    engine = pairs.airborne_engine(ground, pair.ephemerides)
    for one in heard(transmit(ground.settings.station, result.broadcast, 1.0)[0]):
        engine.receive(one)
    radio, ok = engine.process(pair.rover), whole.available
    assert ok.sum() > 250 and (radio.available == ok).mean() > 0.99
    # Where the estimators' levels are about equal, rounding may tip the choice, and the slew then lasts two seconds.
    tipped = np.convolve(radio.estimator != whole.estimator, np.ones(3))[: len(ok)] > 0
    assert tipped.mean() < 0.03
    ok = ok & ~tipped
    apart_m = np.abs(radio.position_ecef_m - whole.position_ecef_m).max(1)[ok]
    assert np.median(apart_m) < 0.016 and (apart_m < 0.01 * whole.vpl_m[ok]).all()
    # The carrier estimator's levels follow each epoch's residuals, which the rounding changes.
    apart = np.abs(radio.vpl_m / whole.vpl_m - 1)[ok]
    assert np.quantile(apart, 0.99) < 0.02 and apart.max() < 0.05


@pytest.mark.parametrize(
    ("baud", "filters", "bands", "interval_s", "words"),
    [
        (9600, 4, 3, 1, ""),
        (7850, 3, 3, 1, "it leaves out ifree_l5"),
        (7200, 3, 2, 1, "the carrier estimator gets nothing on l5"),
        (4800, 3, 2, 2, "only every 2 s; it leaves out ifree_l5"),
        (2600, 3, 0, 2, "the carrier estimator gets nothing"),
        (1200, 2, 0, 2, "a live aircraft loses the service"),
    ],
)
def test_three_bands_are_cut_down_to_the_line_and_the_station_says_how(baud, filters, bands, interval_s, words):
    _, station, sent, *_ = crowded()
    sent, l2, l5 = sent.take(slice(-140, None)), Filter.IFREE_L2, Filter.IFREE_L5
    fewer = replace(sent.filters[l2], reason=np.where(sent.satellites < 9, Reason.NOT_TRACKED, sent.filters[l2].reason))
    sent = replace(sent, filters={**sent.filters, l5: fewer}, bands={**sent.bands, Band.L5: sent.bands[Band.L2]})
    frames, shortfall = transmit(station, sent, 0.5, baud)
    assert words in shortfall and bool(words) == bool(shortfall)
    assert 10 * sum(map(len, frames)) <= baud * 70
    steady = heard(frames)[-12:]
    assert {(len(one.filters), len(one.bands)) for one in steady} == {(filters, bands)}
    assert set(np.diff([one.time_s[0] for one in steady])) == {interval_s}
