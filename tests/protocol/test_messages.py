import json
import random
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gbas_core.reasons import Reason
from gbas_core.signals import Band, Filter
from protocol import topics
from protocol.inbox import Inbox
from protocol.messages import CorrectionsMessage, MalformedError, NewerVersionError, StationMessage
from protocol.outbox import Outbox
from tests.support import ROOT
from tests.support import broadcasts as samples

VERSION_1 = [
    line.split(" ", 1) for line in (ROOT / "tests/system/promises/version-1/messages.txt").read_text().splitlines()
]


def sent(broadcast):
    return CorrectionsMessage.decode(Outbox("lgf").seal(CorrectionsMessage.from_broadcast(broadcast))[1]).to_broadcast()


def altered(message, **changes):
    return json.dumps(json.loads(message.encode()) | changes).encode()


@given(st.integers(0, 1000), st.sets(st.integers(0, 67), min_size=1), st.integers(1, 4))
def test_a_broadcast_arrives_as_it_was_sent_and_sigmas_never_shrink(seed, satellites, receivers):
    before = samples.broadcast(seed=seed, satellites=sorted(satellites), receivers=receivers)
    after = sent(before)
    for name in ("time_s", "satellites", "issue", "iono_alarm", "coarse_monitor", "receivers"):
        np.testing.assert_array_equal(getattr(after, name), getattr(before, name))
    for name, one in before.filters.items():
        for received, original in zip(after.filters[name].arrays(), one.arrays(), strict=True):
            np.testing.assert_allclose(received, original, atol=1.01e-5, rtol=0)
        assert not (after.filters[name].sigma_m < one.sigma_m).any()
    for band, one in before.bands.items():
        heard = after.bands[band]
        for name in one.__slots__:
            step = 1e-7 if name in ("carrier_m", "carrier_b_m", "rate_m_s") else 1.01e-5
            np.testing.assert_allclose(getattr(heard, name), getattr(one, name), atol=step, rtol=0)
            assert "sigma" not in name or not (getattr(heard, name) < getattr(one, name)).any()


@pytest.mark.parametrize("sigma_vig", [np.nan, 1.7e-5, np.inf])
def test_screening_keeps_its_three_meanings(sigma_vig):
    after = sent(replace(samples.broadcast(), sfcs_sigma_vig_m_per_m=np.array([sigma_vig])))
    np.testing.assert_array_equal(after.sfcs_sigma_vig_m_per_m, [sigma_vig])


@pytest.mark.parametrize("absurd", [np.nan, np.inf, -1e9])
def test_an_absurd_number_costs_only_its_satellite(absurd):
    before = samples.broadcast()
    before.filters[Filter.SFCS].prc_m[0, 0] = absurd
    assert sent(before).filters[Filter.SFCS].reason[0, :2].tolist() == [Reason.CORRECTION_LIMIT, Reason.OK]


@pytest.mark.parametrize("name", ["carrier_m", "rate_m_s", "carrier_sigma_m", "carrier_b_m"])
def test_an_absurd_number_on_a_band_costs_only_its_signal(name):
    before = samples.broadcast()
    getattr(before.bands[Band.L1], name)[0, 0] = np.inf
    after = sent(before).bands
    assert np.isfinite(after[Band.L1].code_m[0]).tolist() == [False, False, True] and not after[Band.L1].integer.any()
    assert after[Band.L5].integer[0, 0]


@pytest.mark.parametrize("change", [{"integer": [True]}, {"code_b_m": []}, {"carrier_sigma_m": [0, 0, 0]}])
def test_an_unsound_band_is_refused(change):
    band = json.loads(samples.corrections().encode())["bands"]["l1"]
    with pytest.raises(MalformedError):
        CorrectionsMessage.decode(altered(samples.corrections(), bands={"l1": band | change}))


def test_station_data_arrives_exactly():
    assert StationMessage.decode(samples.station().encode()).to_station() == samples.STATION


def test_what_a_later_release_adds_is_left_out_and_never_taken_for_usable():
    filters = json.loads(samples.corrections().encode())["filters"]
    filters["sfcs"]["reason"][0] = "solar_flare"
    payload = altered(
        samples.corrections(),
        satellites=["G03", "G10", "R07"], coarse_monitor=[], filters=filters | {"other": filters["sfcs"]}, news=1,
    )  # fmt: skip
    broadcast = CorrectionsMessage.decode(payload).to_broadcast()
    assert broadcast.satellites.tolist() == [2, 9]
    assert set(broadcast.filters) == {Filter.SFCS, Filter.IFREE_L2}
    assert broadcast.filters[Filter.SFCS].reason.tolist() == [[Reason.NO_CORRECTION, Reason.OK]]
    assert np.isnan(broadcast.filters[Filter.SFCS].prc_m[0, 0])


def test_a_newer_version_is_refused_with_the_remedy():
    with pytest.raises(NewerVersionError, match="upgrade"):
        CorrectionsMessage.decode(altered(samples.corrections(), version=2, satellites=7))


@pytest.mark.parametrize(
    "changes",
    [
        {"time_s": float("nan")}, {"time_s": "1400000000"}, {"time_s": -1}, {"receivers": 5}, {"receivers": True},
        {"satellites": ["G03", "G03", "E09"]}, {"issue": [1, 2]}, {"iono_alarm": ["G31"]}, {"version": 0},
        {"filters": {"sfcs": {"reason": ["ok"] * 3, "prc_m": [1] * 3, "rrc_m_s": [0] * 3, "sigma_m": [1, 1, 0],
                              "b_m": [[0] * 3]}}},
        {"filters": {"sfcs": {"reason": ["ok"] * 3, "prc_m": [1, None, 1], "rrc_m_s": [0] * 3, "sigma_m": [1] * 3,
                              "b_m": [[0] * 3]}}},
    ],
)  # fmt: skip
def test_unsound_corrections_are_refused(changes):
    with pytest.raises(MalformedError):
        CorrectionsMessage.decode(altered(samples.corrections(), **changes))


@pytest.mark.parametrize("payload", [b"", b"[]", b"\xff", b"[" * 60_000, b'{"a":' * 10_000, b" " * 70_000])
def test_junk_is_refused(payload):
    with pytest.raises(MalformedError):
        CorrectionsMessage.decode(payload)


def test_version_1_messages_still_open():
    inbox = Inbox("lgf")
    opened = [inbox.open(topic, payload.encode(), 0.0) for topic, payload in VERSION_1]
    assert None not in opened, inbox.last_drop
    assert {one.topic.kind for one in opened} == set(topics.Kind)
    assert opened[0].message.to_station() == samples.STATION
    assert opened[1].message.to_broadcast().filters[Filter.SFCS].prc_m[0, 0] == 5.7638


ODD_VALUES = [None, True, -1, 0, 1e308, 2**70, float("inf"), "", "ok", "G03", "\ud800", "x" * 999, [], [[]], {}, [None]]


def mutated(value, rng):
    """One member, at any depth, replaced, repeated or removed."""
    if not value or not isinstance(value, dict | list) or rng.random() < 0.1:
        return rng.choice(ODD_VALUES)
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if (choice := rng.random()) < 0.1:
        del value[key]
    elif choice < 0.2 and isinstance(value, list):
        value.append(value[key])
    else:
        value[key] = mutated(value[key], rng)
    return value


def fuzzed(text, rng):
    if rng.random() < 0.7:
        return json.dumps(mutated(json.loads(text), rng)).encode()
    place = rng.randrange(len(text))
    return text[:place].encode() + rng.randbytes(rng.randrange(3)) + text[place + rng.randrange(3) :].encode()


def test_fuzzed_messages_are_dropped_or_sound(rounds=6000):
    rng, accepted = random.Random(1), 0
    for _ in range(rounds):
        inbox, (topic, text) = Inbox("lgf"), rng.choice(VERSION_1 + VERSION_1[:2] * 3)
        if topic.endswith("corrections"):
            inbox.open(VERSION_1[0][0], VERSION_1[0][1].encode(), 0.0)
        if (received := inbox.open(topic, fuzzed(text, rng), 0.0)) is None:
            assert inbox.dropped.total() == 1 and inbox.last_drop.isprintable()
            continue
        accepted += 1
        message = received.message
        assert type(message).decode(message.encode()) == message
        if isinstance(message, StationMessage):
            assert all(np.isfinite(approach.axes).all() for approach in message.to_station().approaches)
        if isinstance(message, CorrectionsMessage):
            broadcast = message.to_broadcast()
            assert (np.diff(broadcast.satellites) > 0).all()
            for one in broadcast.filters.values():
                usable = one.reason == Reason.OK
                assert one.b_m.shape[:2] == usable.shape == broadcast.issue.shape
                assert (np.isfinite(one.prc_m + one.rrc_m_s) == usable).all() and (one.sigma_m[usable] > 0).all()
    assert 0.05 * rounds < accepted < 0.5 * rounds


@given(st.text(min_size=1, max_size=32).filter(lambda name: name.isprintable() and name.strip()))
def test_any_name_stays_one_plain_level_of_a_topic(name):
    topic = topics.Topic(name, topics.Kind.SOLUTION, f"{name}/+#")
    assert topics.parse(str(topic)) == topic
    assert str(topic).count("/") == 4 and not set(str(topic)) & set("+#$")


@pytest.mark.parametrize("text", ["gbas/%6Cgf/corrections", "other/lgf/station", "gbas//station", "gbas/lgf/new", ""])
def test_other_spellings_are_not_our_topics(text):
    assert topics.parse(text) is None
