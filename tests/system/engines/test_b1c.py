"""BeiDou ranged on B1C, for receivers that have no B1I."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gbas_core.b1c import with_b1c_as_first_band, without_b1i
from gbas_core.observations import concatenate
from gbas_core.reasons import Reason
from gbas_core.signals import Band, Filter, Mode, System, frequency_hz, is_twin
from lgf_service.screening.screened import ScreenedEngine
from lgf_service.screening.settings import ScreeningSettings
from protocol.messages import CorrectionsMessage
from protocol.radio.epochs import decode_epoch, encode_epoch
from tests.support.altered_pairs import replayed
from tests.support.pairs import ground_engine, load, run

EPOCHS = 40


@cache
def sichuan():
    """Ten minutes of two receivers that have both B1I and B1C, and no other constellation."""
    pair = load("sichuan-bds")
    base, rover = (end.take(slice(EPOCHS)) for end in (pair.base, pair.rover))
    return replace(pair, base=base, rover=rover, rover_ecef_m=pair.rover_ecef_m[:EPOCHS])


def on_b1c(*ends):
    return replace(sichuan(), **{end: without_b1i(getattr(sichuan(), end)) for end in ends})


def station():
    return ground_engine(sichuan().truth["base_ecef_m"], sichuan().ephemerides)


@pytest.mark.parametrize("mode", Mode)
def test_two_ends_without_b1i_are_served_on_b1c(mode):
    _, solutions, error_m = run(on_b1c("base", "rover"), mode=mode)
    solved = np.isfinite(solutions.vpl_m)
    assert solved.mean() > 0.7
    assert (np.hypot(*error_m[solved, :2].T) < solutions.lpl_m[solved]).all()
    assert (np.abs(error_m[solved, 2]) < solutions.vpl_m[solved]).all()
    assert (frequency_hz(Band.L1, solutions.satellites) == 1575.42e6).all()


@pytest.mark.parametrize("end", ["base", "rover"])
def test_b1c_is_never_differenced_against_b1i(end):
    _, solutions, _ = run(on_b1c(end))
    assert (solutions.satellite_reason == Reason.NO_CORRECTION).any()
    assert not (solutions.satellite_reason == Reason.OK).any()


@pytest.mark.parametrize("end", ["base", "rover"])
def test_a_replay_puts_both_files_on_b1c_if_one_lacks_b1i(end, tmp_path):
    told, _ = replayed(on_b1c(end), tmp_path, "--estimator=smoothed")
    assert len(set(told["satellites"])) == len(told["satellites"]) >= 5
    assert "measured on B1C but not on B1I" in " ".join(told["warnings"])


def test_a_station_stays_on_b1i_while_any_receiver_has_it():
    blocks = with_b1c_as_first_band([sichuan().base, without_b1i(sichuan().rover)])
    assert not any(is_twin(block.satellites).any() for block in blocks)


def test_both_links_say_which_signal_each_epoch_is_on_however_the_stream_is_cut():
    base = sichuan().base
    changing = concatenate([base.take(slice(8)), without_b1i(base.take(slice(8, 16))), base.take(slice(16, 20))])
    whole, live = station().process([changing]).broadcast, station()
    for index, epoch in enumerate(changing.epochs()):
        sent = live.process([epoch]).broadcast
        message = CorrectionsMessage.from_broadcast(sent)
        assert message.b1c == (8 <= index < 16) == is_twin(sent.satellites).any()
        assert message == CorrectionsMessage.from_broadcast(whole, index)
        for heard in message.to_broadcast(), decode_epoch(encode_epoch(sent, 0), message.time_s):
            assert np.array_equal(heard.satellites, sent.satellites) and np.array_equal(heard.issue, sent.issue)


def test_screening_covers_satellites_on_b1c():
    engine = ScreenedEngine(replace(station().settings, systems=(System.BEIDOU,)), ScreeningSettings())
    engine.add_ephemerides(sichuan().ephemerides)
    reason = engine.process([on_b1c("base").base.take(slice(6))]).broadcast.filters[Filter.SFCS].reason[-1]
    assert (reason == Reason.OK).sum() >= 5 and Reason.NOT_SCREENED not in reason
