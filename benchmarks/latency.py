"""The live chain: its latency, a crowd of aircraft, and 10 Hz.

Four emulated reference receivers and an aircraft's, under a sky of forty satellites, send UBX over TCP to `gbas lgf`
and `gbas air`, which are processes of their own with mosquitto between them. A latency runs from the moment that an
epoch's last byte has been written until a subscriber has the aircraft's solution, so it includes a second trip through
the broker. Both services record, and the station keeps its history. Two such chains, one for each estimator, take
epochs in turn and at their real pace, so that whatever else the computer does falls on both alike.
"""

import asyncio
import tempfile
import time
import urllib.request
from collections import Counter
from pathlib import Path

import numpy as np
import psutil
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.figures import Figure
from gbas_emulator.scenario import Scenario, load_scenario
from protocol import topics
from protocol.messages import CorrectionsMessage, SolutionMessage
from protocol.mqtt.link import BrokerLink
from tests.support import free_port
from tests.support.live import running, until
from tests.support.rig import STATION, Rig

_EPOCH_MS = 500
_AIRCRAFT = 200
_CROWD_EPOCHS = 40
_FAST_HZ = 10
_TIMED_EPOCHS = 400
_AUTOPILOT_HZ = 5


async def _timed(rigs: list[Rig], epochs: int, turn_s: float) -> np.ndarray:
    """(rigs, epochs): each latency in milliseconds. Rests between epochs, as the services do in the field."""
    for rig in rigs:
        for feed in rig.feeds.values():
            feed.prepare(epochs)
    latencies_ms, start_s = [], time.monotonic()
    for turn, rig in enumerate(rigs * epochs, 1):
        rig.send()
        sent_s = time.monotonic()
        solution = await rig.heard(SolutionMessage)
        assert solution.correction_age_s == 0, "an epoch did not wait for its corrections, so its latency means nothing"
        latencies_ms.append(1000 * (rig.arrived_s[SolutionMessage] - sent_s))
        await asyncio.sleep(start_s + turn * turn_s - time.monotonic())
    return np.reshape(latencies_ms, (epochs, len(rigs))).T


def _processor_s(rig: Rig) -> dict[str, float]:
    """The processor time that each process has had so far, over all its threads."""
    return {name: sum(process.cpu_times()[:2]) for name, process in rig.processes().items()}


async def _bare_round_trips_ms(rig: Rig) -> list[float]:
    payload, arrivals, trips_ms = rig.latest[CorrectionsMessage].encode(), asyncio.Queue(), []
    link = BrokerLink(rig.broker.settings, ["echo"], lambda *_: arrivals.put_nowait(time.monotonic()))
    async with running(link):
        await link.wait_connected()
        for _ in range(300):
            sent_s = time.monotonic()
            link.publish("echo", payload)
            trips_ms.append(1000 * (await arrivals.get() - sent_s))
            await asyncio.sleep(0.005)
    return trips_ms


def _own_latency(port: int) -> np.ndarray:
    """The LGF's own total of seconds from last byte to published, and its count of epochs."""
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://127.0.0.1:{port}/metrics") as page:
        families = text_string_to_metric_families(page.read().decode())
        values = {sample.name: sample.value for family in families for sample in family.samples}
    return np.array([values[f"gbas_epoch_latency_seconds_{part}"] for part in ("sum", "count")])


async def _own_mean_ms(rig: Rig, port: int) -> float:
    before = _own_latency(port)
    await _timed([rig], _CROWD_EPOCHS, 0.25)
    total_s, epochs = _own_latency(port) - before
    return 1000 * total_s / epochs


async def _crowd(rig: Rig, port: int) -> list[Figure]:
    heard = Counter()
    links = [
        BrokerLink(rig.broker.settings, topics.for_aircraft(STATION), lambda topic, _: heard.update([topic]))
        for _ in range(_AIRCRAFT)
    ]
    alone_ms = await _own_mean_ms(rig, port)
    async with running(*links):
        await until(lambda: all(link.connected for link in links))
        crowded_ms = await _own_mean_ms(rig, port)
        await asyncio.sleep(1)
    due = _AIRCRAFT * _CROWD_EPOCHS
    lost = due - heard[str(topics.Topic(STATION, topics.Kind.CORRECTIONS))]
    note = f"{crowded_ms:.1f} ms and {alone_ms:.1f} ms, means"
    return [
        Figure(f"Corrections lost by {_AIRCRAFT} subscribers", lost, at_most=0, note=f"of {due}"),
        Figure(
            f"LGF's own latency with {_AIRCRAFT} subscribers over none", crowded_ms / alone_ms, at_most=1.1, note=note
        ),
    ]


def _recording_rig(folder: Path, estimator: str, **site: object) -> Rig:
    (folder / estimator).mkdir()
    recording = {"recording": {"directory": "recorded"}}
    return Rig(folder / estimator, load_scenario("whole-sky"), recording | site, recording | {"estimator": estimator})


async def _latency(carrier: Rig, smoothed: Rig) -> list[Figure]:
    async def settle(rig: Rig) -> None:
        await rig.step_until_available()
        await rig.step(60)  # the last ephemerides arrive

    await asyncio.gather(settle(carrier), settle(smoothed))
    before_s = _processor_s(carrier)
    latencies_ms = await _timed([carrier, smoothed], _TIMED_EPOCHS, _EPOCH_MS / 1000 / 2)
    used_ms = {name: 1000 * (now_s - before_s[name]) / _TIMED_EPOCHS for name, now_s in _processor_s(carrier).items()}
    assert carrier.latest[SolutionMessage].vpl_by_estimator_m["carrier"], "the carrier filter gave no solution"
    medians_ms, p99s_ms = np.percentile(latencies_ms, [50, 99], axis=1)
    notes = [f"p99 {p99:.1f} ms, median {median:.1f} ms" for p99, median in zip(p99s_ms, medians_ms, strict=True)]
    share, ratio = 100 * p99s_ms[0] / _EPOCH_MS, p99s_ms[0] / p99s_ms[1]
    return [
        Figure("Last byte to solution, p99, share of the epoch", share, "%", at_most=10, note=notes[0]),
        Figure("That p99 with the carrier filter over without", ratio, at_most=1.2, note=f"without: {notes[1]}"),
        *(
            Figure(
                f"Processor time for an epoch: {name}",
                ms,
                "ms",
                note=f"{ms * _AUTOPILOT_HZ / 1000:.1%} of a core at {_AUTOPILOT_HZ} Hz",
            )
            for name, ms in used_ms.items()
        ),
    ]


async def _latency_and_crowd(folder: Path) -> list[Figure]:
    port = free_port()
    async with _recording_rig(folder, "carrier", metrics={"port": port}) as rig:
        async with _recording_rig(folder, "smoothed", metrics={"port": free_port()}) as smoothed:
            figures = await _latency(rig, smoothed)
        bare_ms = np.percentile(await _bare_round_trips_ms(rig), 99)
        return [
            *figures,
            Figure("Bare broker's round trip, p99", bare_ms, "ms", note="the same payload and client"),
            *await _crowd(rig, port),
        ]


async def _ten_hertz(folder: Path, epochs: int = 100) -> list[Figure]:
    async with Rig(folder, Scenario().changed(rate_hz=_FAST_HZ)) as rig:
        await rig.step(40 * _FAST_HZ)  # until there are ephemerides
        for feed in rig.feeds.values():
            feed.prepare(epochs)
        lgf, in_time = psutil.Process(rig.lgf.popen.pid), 0
        lgf.cpu_percent()
        start_s = time.monotonic()
        for number in range(1, epochs + 1):
            rig.send()
            message = await rig.heard(CorrectionsMessage, start_s + number / _FAST_HZ - time.monotonic())
            in_time += message is not None and message.receivers == 4
            await asyncio.sleep(start_s + number / _FAST_HZ - time.monotonic())
        note = f"the LGF takes {lgf.cpu_percent():.0f}% of a core"
    return [Figure("Broadcast before the next epoch at 10 Hz", 100 * in_time / epochs, "%", at_least=100, note=note)]


def run() -> list[Figure]:
    figures = []
    for measure in (_latency_and_crowd, _ten_hertz):
        with tempfile.TemporaryDirectory() as folder:
            figures += asyncio.run(measure(Path(folder)))
    return figures
