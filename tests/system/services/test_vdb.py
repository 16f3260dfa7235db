"""Both services with a `vdb_id` and `link = "vdb"`."""

from dataclasses import replace

import numpy as np
import pytest

from airborne_client.aircraft import load_aircraft
from airborne_client.navigator import Navigator
from gbas_core.errors import InputError
from gbas_core.gps_time import nominal_time_s
from gbas_core.observations import concatenate
from gbas_core.reasons import Reason
from gbas_core.signals import MODES, Filter, Mode
from gbas_emulator.emulation import Emulation
from gbas_emulator.scenario import Scenario
from gbas_emulator.settings import write_settings
from gbas_formats.tables.epochs_csv import read_epochs
from lgf_service.engine.ground import GroundEngine
from lgf_service.facility import Facility
from lgf_service.site import load_site
from protocol.vdb.codec import decode
from tests.support.live import Mosquitto, Pair, service
from tests.support.replays import run
from tests.support.vdb_pairs import from_vdb


def test_an_aircraft_barred_from_the_native_topics_flies_a_real_pair_and_its_recording_replays(tmp_path):
    pair = Pair("fujisawa-drive", tmp_path).cut(180)
    readable = "".join(f"topic read gbas/lgf/{topic}\n" for topic in ("vdb", "status", "aircraft/#"))
    (tmp_path / "acl").write_text("topic write gbas/#\n" + readable)
    assert run("keygen", tmp_path / "station").code == 0
    with Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {tmp_path / 'acl'}") as broker:
        aircraft = pair.aircraft(
            broker=broker.table, link="vdb", mode="sfcs", station_key="station.pub", recording={"directory": "recorded"}
        )
        with service("air", aircraft, "--out", tmp_path / "live") as air:
            air.expect("with a vdb_id")
            with service("lgf", pair.site(broker=broker.table, vdb_id="RJTT", signing_key="station.key")) as lgf:
                assert (lgf.wait(), air.wait()) == (0, 0), lgf.output() + air.output()

    live, expected = read_epochs(tmp_path / "live/epochs.csv"), from_vdb("fujisawa-drive")
    assert len(live) == 180 and live.available.sum() > 60 and (live.mode == MODES.index(Mode.SFCS)).all()
    np.testing.assert_array_equal(live.reason, expected.reason[:180])
    np.testing.assert_allclose(live.position_ecef_m, expected.position_ecef_m[:180], atol=0.001, rtol=0)
    assert run("replay", tmp_path / "recorded", "--no-report", "--out", tmp_path / "again").code == 0
    assert (tmp_path / "again/epochs.csv").read_text() == (tmp_path / "live/epochs.csv").read_text()


class Flight:
    """An emulation through the facility and two navigators, one for each link. There is no broker."""

    def __init__(self, folder, site=(), **scenario):
        self.emulation = emulation = Emulation(Scenario().changed(rate_hz=1, **scenario))
        site_path, (aircraft_path,) = write_settings(emulation, folder, None, {"vdb_id": "KMEM"} | dict(site))
        self.facility = Facility(load_site(site_path), None, can_wait=True)
        settings = replace(load_aircraft(aircraft_path).airborne_settings(), mode=Mode.SFCS)
        self.native, self.vdb = Navigator(settings), Navigator(settings)
        batches = [list(emulation.batches(name)) for name in (*emulation.ground_names, "air")]
        *self.ground, self.air = (concatenate([one.observations for one in part]) for part in batches)
        self.ephemerides = [item for batch in batches[0] for item in batch.ephemerides]
        for part in (self.facility, self.native, self.vdb):
            part.add_ephemerides(self.ephemerides)
        for blocks in zip(*(receiver.epochs() for receiver in self.ground), strict=True):
            time_s = float(nominal_time_s(blocks[0].time_s)[0])
            messages, result = self.facility.process(time_s, blocks)
            for message in messages:
                self.native.receive(message)
            self.last = self.facility.vdb_message(time_s, result)
            self.vdb.receive(self.last)


PARKED = [{"trajectory": {"kind": "parked", "enu_m": [100, 50, 0]}}]


def test_a_screened_station_of_four_receivers_gives_the_same_guidance_on_both_links(tmp_path):
    flight = Flight(tmp_path, {"screening": {}}, duration_s=100, systems=["gps"], aircraft=PARKED)
    native, vdb = flight.native.solve(flight.air), flight.vdb.solve(flight.air)
    assert flight.vdb.approach == flight.native.approach != ""
    assert flight.vdb.station.sigma_vig_m_per_m > flight.native.station.sigma_vig_m_per_m
    assert (vdb.reason == Reason.OK).sum() > 10
    np.testing.assert_allclose(vdb.vpl_m, native.vpl_m, rtol=0.05)
    np.testing.assert_allclose(vdb.deviations.vertical_m, native.deviations.vertical_m, atol=0.15)

    settings = flight.facility.settings
    fast = GroundEngine(replace(settings, station=replace(settings.station, smoothing_s=30)))
    fast.add_ephemerides(flight.ephemerides)
    expected = fast.process(flight.ground).broadcast
    native_100 = flight.facility.result.broadcast
    gap_m = expected.filters[Filter.SFCS].prc_m[-1] - native_100.filters[Filter.SFCS].prc_m[0]
    _, type_1, type_11, _ = map(decode, flight.last.to_blocks())
    columns = np.searchsorted(expected.satellites, [one["id"] - 1 for one in type_1["sources"]])
    sent_m = [b["prc_m"] - a["prc_m"] for a, b in zip(type_1["sources"], type_11["sources"], strict=True)]
    assert np.abs(sent_m).max() > 0.05
    own_gap_m = native_100.filters[Filter.SFCS_30].prc_m[0] - native_100.filters[Filter.SFCS].prc_m[0]
    np.testing.assert_allclose(sent_m, own_gap_m[columns], atol=0.01)  # two roundings to a centimetre
    # A station that smooths for 30 s measures other noise, so it weights its four receivers a little differently.
    assert np.std((own_gap_m - gap_m)[columns]) < np.std(gap_m[columns]) / 2


def test_a_front_that_only_the_ground_sees_ends_sfcs_as_soon_as_on_the_native_link(tmp_path):
    front = {"kind": "front", "arrival_s": 70, "speed_m_s": 500, "receiver": "ground-1", "heading_deg": 90}
    far = [{"trajectory": {"kind": "parked", "enu_m": [30_000, 0, 0]}}]
    flight = Flight(tmp_path, duration_s=100, station={"receivers": 1}, aircraft=far, events=[front])
    native, vdb = flight.native.solve(flight.air), flight.vdb.solve(flight.air)
    alarmed = native.reason == Reason.IONO_FRONT
    assert alarmed[-1] and (vdb.reason[~alarmed][-5:] == Reason.OK).all()
    assert (vdb.reason[alarmed] == Reason.SCREENED_OUT).all() and "withdrawn" in flight.vdb.problem


@pytest.mark.parametrize(
    ("change", "cause"), [({"smoothing_s": 30}, "smoothing_s = 100"), ({"systems": ["galileo"]}, "GPS only")]
)
def test_a_site_that_does_not_fit_says_so_before_it_starts(tmp_path, change, cause):
    site, _ = write_settings(Emulation(Scenario()), tmp_path, None, {"vdb_id": "KMEM"} | change)
    with pytest.raises(InputError, match=f"site.toml.*{cause}.*remove vdb_id"):
        Facility(load_site(site), None, can_wait=True)
