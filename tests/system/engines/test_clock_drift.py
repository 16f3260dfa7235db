"""A receiver whose code and carrier clocks drift apart."""

import gzip
from dataclasses import replace

import numpy as np
import pytest

from gbas_core.channels.processor import ChannelProcessor
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.reasons import Reason
from gbas_core.signals import Band, Estimator, Filter, Mode
from gbas_core.standalone import median_position_m, standalone_fixes
from gbas_formats.measurements.files import read_all
from gbas_formats.measurements.framing import Framer
from gbas_formats.ubx.spoofing import NAV_STATUS, SEC_SIG
from tests.support import data
from tests.support.altered_pairs import shortened
from tests.support.pairs import ground_engine, load, run
from tests.support.replays import column, rows, summary, xyz


def drifting(observations, rate_m_s, bands=tuple(Band)):
    drift_m = rate_m_s * (observations.time_s - observations.time_s[0])[:, None]
    tracks = {band: replace(one, code_m=one.code_m + drift_m) for band, one in observations.tracks.items()}
    return replace(observations, tracks={band: one for band, one in tracks.items() if band in bands})


def without_spoofing_flags(folder):
    """The cold start's receiver reports spoofing nearly throughout, which would end the service."""
    frames = Framer().feed(gzip.decompress(data("ubx/l1-coldstart.ubx.gz").read_bytes()))
    (path := folder / "cold.ubx").write_bytes(b"".join(one for one in frames if one[2:4] not in (NAV_STATUS, SEC_SIG)))
    return path


def test_the_cold_start_recording_is_served(tmp_path):
    path = without_spoofing_flags(tmp_path)
    recording, store = read_all(path), EphemerisStore()
    store.add(recording.ephemerides)
    at = xyz(median_position_m(standalone_fixes(recording.observations, store)))
    options = "--val=15", "--no-report", "--out", tmp_path / "out"  # Its few weak signals give a VPL of about 10 m.
    summary("replay", "--ground", path, f"--ground-at={at}", "--air", path, *options)
    epochs = rows(tmp_path / "out/epochs.csv")
    assert np.isfinite(column(epochs, "vpl_m")[30:]).all()
    assert column(epochs, "available")[-100:].all()


@pytest.mark.parametrize(("rate_m_s", "bands"), [(0.8, tuple(Band)), (-0.8, (Band.L1,)), (0.05, (Band.L1,))])
def test_a_drift_at_both_ends_costs_neither_service_nor_accuracy(rate_m_s, bands):
    pair = shortened(load("stromlo"), 400)
    base, rover = drifting(pair.base, rate_m_s, bands), drifting(pair.rover, -rate_m_s, bands)
    _, solutions, error_m = run(replace(pair, base=base, rover=rover))
    assert solutions.available[200:].all()
    assert np.nanpercentile(np.abs(error_m[:, 2]), 95) < 0.5 * pair.truth["dgps_v95_m"]
    assert np.nanmax(np.abs(error_m[:, 2]) / solutions.vpl_m) < 0.3


def test_one_satellites_divergence_still_shows_through_a_drift():
    pair = shortened(load("stromlo"), 600)
    solutions = run(pair, mode=Mode.SFCS, estimator=Estimator.SMOOTHED)[1]
    satellite = solutions.satellites[np.nanargmax(solutions.elevation_rad[500])]
    rates_m_s = np.where(pair.base.satellites == satellite, 1.0, 0.8)
    ground = ground_engine(pair.truth["base_ecef_m"], pair.ephemerides)
    broadcast = ground.process([drifting(pair.base, rates_m_s, (Band.L1,))]).broadcast
    assert broadcast.satellites[broadcast.filters[Filter.SFCS].reason[500] == Reason.DIVERGENCE] == [satellite]


def test_reflections_in_a_street_are_not_taken_for_a_clock():
    rover = load("cardedeu-drive").rover
    steps_m = ChannelProcessor().process(rover).steps.code_m[Band.L1][1:, 0]
    np.testing.assert_array_equal(steps_m, np.diff(rover.tracks[Band.L1].code_m, axis=0))


def test_the_drift_does_not_depend_on_the_cut(tmp_path):
    observations = read_all(without_spoofing_flags(tmp_path)).observations.take(slice(60))
    whole, processor = ChannelProcessor().process(observations), ChannelProcessor()
    for epoch in range(60):
        last = processor.process(observations.take(slice(epoch, epoch + 1)))
    np.testing.assert_allclose(last.filters[Filter.SFCS].range_m[0], whole.filters[Filter.SFCS].range_m[-1], 0, 1e-6)
