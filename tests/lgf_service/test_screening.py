import asyncio
import threading
import tomllib
from dataclasses import replace

import numpy as np
import pytest

from gbas_core.broadcast import Station
from gbas_core.constellations import gps_24
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.errors import InputError
from gbas_core.orbits import elements
from gbas_core.reasons import Reason
from gbas_core.screening.sky import skies
from gbas_core.signals import SLOTS, Band, Filter
from gbas_emulator.emulation import Emulation
from gbas_emulator.scenario import Scenario
from gbas_formats.measurements.files import read_all, read_ephemerides
from lgf_service.engine.ground import GroundEngine
from lgf_service.engine.settings import Antenna, GroundSettings
from lgf_service.screening.runner import ScreeningRunner
from lgf_service.screening.screener import Screener
from lgf_service.screening.settings import ScreeningSettings
from tests.support import data

EPOCHS = 150


@pytest.fixture(scope="module")
def station():
    """The settings, the ephemerides and a result for each epoch. The highest satellite is lost after 100 s."""
    lost = {"kind": "signal_loss", "receiver": "ground", "start_s": 100}
    emulation = Emulation(Scenario().changed(duration_s=EPOCHS, rate_hz=1, events=[lost]))
    batches = [next(emulation.batches(name)) for name in emulation.ground_names]

    def run(cuts):
        engine = GroundEngine(emulation.ground_settings())
        engine.add_ephemerides(batches[0].ephemerides)
        return engine, [engine.process([batch.observations.take(cut) for batch in batches]) for cut in cuts]

    engine, epochs = run(slice(epoch, epoch + 1) for epoch in range(EPOCHS))
    return engine, epochs, run([slice(None)])[1][0], batches[0].ephemerides


def usable_for_sfcs(broadcast):
    return broadcast.filters[Filter.SFCS].reason == Reason.OK


def value(result):
    return result.broadcast.sfcs_sigma_vig_m_per_m


async def until(condition):
    async with asyncio.timeout(120):
        while not condition():
            await asyncio.sleep(0.01)


@pytest.fixture
async def started():
    tasks = []

    def start(runner):
        tasks.append(asyncio.create_task(runner.run()))
        return runner

    yield start
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


def test_only_sfcs_pays(station):
    engine, _, whole, _ = station
    before, after = whole.broadcast, Screener(engine.settings, engine.ephemerides).screen(whole).broadcast
    assert ((after.sfcs_sigma_vig_m_per_m > 5e-6) & (after.sfcs_sigma_vig_m_per_m <= 25.5e-6)).all()
    assert all(after.filters[name] is before.filters[name] for name in before.filters if name != Filter.SFCS)
    usable = usable_for_sfcs(before)
    assert (usable_for_sfcs(after) == usable).all()
    growth = (after.filters[Filter.SFCS].sigma_m / before.filters[Filter.SFCS].sigma_m)[usable]
    assert growth == pytest.approx(2.5)
    assert np.isnan(before.sfcs_sigma_vig_m_per_m).all()


def test_the_broadcast_sigma_never_falls_below_the_one_planned_for(station):
    engine, epochs, _, _ = station
    screener, result = Screener(engine.settings, engine.ephemerides), epochs[-1]
    quiet = replace(result.broadcast.filters[Filter.SFCS], sigma_m=np.full(result.elevation_rad.shape, 1e-3))
    result = replace(result, broadcast=replace(result.broadcast, filters={Filter.SFCS: quiet}))
    assert np.nanmin(screener.screen(result).broadcast.filters[Filter.SFCS].sigma_m) > 2.5 * 0.15 / 2


def test_the_cut_changes_nothing_and_an_exclusion_needs_no_new_value(station):
    engine, epochs, whole, _ = station
    one, other = (Screener(engine.settings, engine.ephemerides) for _ in range(2))
    values = value(one.screen(whole))
    assert values.tolist() == [value(other.screen(result))[0] for result in epochs]
    counts = usable_for_sfcs(whole.broadcast).sum(1)
    assert counts[110] == counts[90] - 1
    assert values[110] == values[90]


def test_an_outlook_covers_satellites_that_rise_and_set_in_its_window(station):
    settings, store, orbits = station[0].settings, EphemerisStore(), gps_24(1_500_000_000.0)
    store.add(orbits)
    screener, changes = Screener(settings, store, ScreeningSettings(update_s=300)), set()
    for window in range(5_000_000 - 10, 5_000_000 + 20):
        time_s = 300.0 * window + np.arange(0, 300, 10)
        seen = skies(elements(orbits), np.arange(24), time_s, settings.station.reference_ecef_m)
        up = [set(sky.above(np.radians(5)).satellites.tolist()) for sky in seen]
        covered = set(screener.outlook(window, np.zeros(SLOTS), 300.0 * (window - 1)).skies[0].satellites.tolist())
        assert set.union(*up) <= covered
        assert len(covered) <= len(set.union(*up)) + 2
        changes |= {"rise"} if up[-1] - up[0] else set()
        changes |= {"set"} if up[0] - up[-1] else set()
    assert changes == {"rise", "set"}


def test_no_service_where_the_broadcast_cannot_hold_enough(station):
    engine, epochs, _, _ = station
    screener = Screener(engine.settings, engine.ephemerides, ScreeningSettings(max_sigma_vig_mm_km=6))
    assert value(screener.screen(epochs[0])) == [np.inf]


def test_a_raised_divergence_limit_raises_the_value(station):
    engine, epochs, _, _ = station
    screener = Screener(engine.settings, engine.ephemerides, ScreeningSettings(max_sigma_vig_mm_km=100))
    noisy = replace(epochs[71], divergence_limit_m_s=2 * epochs[71].divergence_limit_m_s)
    assert value(screener.screen(epochs[70])) < value(screener.screen(noisy)) < np.inf


@pytest.mark.parametrize("bands", ["both", "l1"])
def test_a_real_f9p_station_gets_a_value_at_every_epoch(bands):
    folder = data("f9p-santo-domingo")
    position_m = tuple(tomllib.loads((folder / "truth.toml").read_text())["base_ecef_m"])
    engine = GroundEngine(GroundSettings(station=Station(reference_ecef_m=position_m), antennas=(Antenna(position_m),)))
    engine.add_ephemerides(read_ephemerides([folder / "nav.rnx.gz"]))
    measured = read_all(folder / "base.crx.gz").observations.take(slice(600))
    if bands == "l1":
        measured = replace(measured, tracks={Band.L1: measured.tracks[Band.L1]})
    result = engine.process([measured])
    screened = Screener(engine.settings, engine.ephemerides).screen(result)
    assert np.isfinite(value(screened)).all()
    assert (usable_for_sfcs(screened.broadcast) == usable_for_sfcs(result.broadcast)).all()
    assert np.median(usable_for_sfcs(result.broadcast).sum(1)) >= 8


def test_a_nominal_sigma_vig_of_zero_is_refused(station):
    engine = station[0]
    settings = replace(engine.settings, station=replace(engine.settings.station, sigma_vig_m_per_m=0.0))
    with pytest.raises(InputError, match="sigma_vig_mm_km"):
        ScreeningRunner(settings, engine.ephemerides)


async def test_the_runner_is_safe_while_late_and_ready_for_the_next_window(station, started, monkeypatch):
    engine, epochs, whole, _ = station
    expected = value(Screener(engine.settings, engine.ephemerides).screen(whole))
    plan, go, planned = Screener.plan, threading.Event(), []

    def held(self, outlook):
        assert threading.current_thread() is not threading.main_thread()
        assert go.wait(120)
        planned.append(outlook.window)
        return plan(self, outlook)

    monkeypatch.setattr(Screener, "plan", held)
    runner = started(ScreeningRunner(engine.settings, engine.ephemerides))
    assert value(runner.screen(epochs[70])) == [np.inf]
    await asyncio.sleep(0.1)
    assert value(runner.screen(epochs[71])) == [np.inf]
    go.set()
    await until(lambda: len(runner._plans) == 2)
    go.clear()
    assert [value(runner.screen(result))[0] for result in epochs[72:]] == expected[72:].tolist()
    assert planned == [planned[0], planned[0] + 1]
    # A value that is out of date is never used.
    later = replace(epochs[-1], broadcast=replace(epochs[-1].broadcast, time_s=epochs[-1].broadcast.time_s + 60))
    assert value(runner.screen(later)) == [np.inf]
    go.set()


async def test_a_new_satellite_is_withheld_from_sfcs_until_a_plan_covers_it(station, started):
    engine, epochs, _, ephemerides = station
    result = epochs[70]
    column = np.flatnonzero(usable_for_sfcs(result.broadcast)[0])[0]
    new, store = result.broadcast.satellites[column], EphemerisStore()
    store.add(one for one in ephemerides if one.satellite != new)
    runner = started(ScreeningRunner(engine.settings, store))
    await until(lambda: np.isfinite(value(runner.screen(result))[0]))
    screened = runner.screen(result).broadcast
    assert screened.filters[Filter.SFCS].reason[0, column] == Reason.NOT_SCREENED
    assert np.isnan(screened.filters[Filter.SFCS].prc_m[0, column])
    assert screened.filters[Filter.DFREE].reason[0, column] == Reason.OK
    store.add(one for one in ephemerides if one.satellite == new)
    await until(lambda: usable_for_sfcs(runner.screen(result).broadcast)[0, column])
