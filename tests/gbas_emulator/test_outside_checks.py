"""Programs that we did not write read the emulator's bytes, so that no mistake hides in both it and the engines."""

import gzip
import io
import struct
import subprocess
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from pyubx2 import ERR_RAISE, UBXReader

from gbas_core.curves import Exponential
from gbas_core.error_model import ErrorModel
from gbas_core.geodesy import length
from gbas_core.gps_time import WEEK_S
from gbas_core.orbits import elements
from gbas_core.signals import Band, wavelength_m
from gbas_emulator.emulation import Emulation
from gbas_emulator.folder import write_folder
from gbas_emulator.nav_bits import with_parity
from gbas_emulator.rtcm import RtcmWriter
from gbas_emulator.scenario import Scenario, load_scenario
from gbas_emulator.ubx import ubx_bytes
from gbas_formats.measurements.files import read_ephemerides
from gbas_formats.measurements.framing import Framer
from gbas_formats.tables.truth import read_truth
from lgf_service.site import load_site
from tests.support import data, program
from tests.support.emulations import emulate, measured


def to_rinex(folder, name):
    command = [
        program("convbin"),
        "-r",
        "ubx",
        "-v",
        "3.03",
        "-od",
        "-f",
        "3",
        "-o",
        f"{name}.obs",
        "-n",
        f"{name}.nav",
    ]
    subprocess.run([*command, f"{name}.ubx"], cwd=folder, check=True, capture_output=True)


def rtklib_errors(folder, settings, *arguments):
    """Each epoch's quality flag, and its distance from the truth."""
    (folder / "rtklib.conf").write_text("\n".join(["out-timeform=tow", "out-solformat=xyz", *settings, ""]))
    command = [program("rnx2rtkp"), "-k", "rtklib.conf", "-o", "air.pos", *arguments]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    rows = np.loadtxt(folder / "air.pos", comments="%")
    return rows[:, 5], length(rows[:, 2:5] - read_truth(folder / "truth.csv").at(rows[:, 0] * WEEK_S + rows[:, 1]))


@pytest.fixture(scope="module")
def nominal(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nominal")
    emulation = Emulation(load_scenario("nominal"))
    write_folder(emulation, folder)
    for name in ("air", "ground-1"):
        to_rinex(folder, name)
    return emulation, folder


def test_rtklib_fixes_the_carrier_within_5_cm_of_the_truth(nominal):
    emulation, folder = nominal
    base = map(str, load_site(folder / "site.toml").receivers[0].position_ecef_m)
    arguments = ("-p", "2", "-r", *base, "air.obs", "ground-1.obs", "air.nav")
    quality, error_m = rtklib_errors(folder, ["pos1-navsys=9"], *arguments)
    assert len(quality) == emulation.scenario.epochs
    assert (quality == 1).mean() > 0.98
    assert error_m[quality == 1].max() < 0.05


def test_convbin_decodes_the_ephemerides_that_were_sent(nominal):
    emulation, folder = nominal
    decoded = read_ephemerides([folder / "air.nav"])
    assert {item.message for item in decoded} == {"lnav", "inav"}
    assert {item.satellite for item in decoded} == set(measured(emulation).satellites.tolist())
    for item in decoded:
        sent = emulation.navigation.on_air(item.satellite, item.toe_s + (-1 if item.message == "lnav" else 600))
        assert (item.iod, item.health) == (sent.iod, 0)
        np.testing.assert_allclose(elements([item]), elements([sent]), rtol=2e-11)
        assert item.group_delay_s == pytest.approx(sent.group_delay_s, rel=1e-9)


def test_rtklib_alone_finds_a_noiseless_antenna(tmp_path):
    """Corrections cancel a mistake in light time, rotation, relativity or group delay. One receiver alone shows it."""
    scenario = Scenario().changed(
        duration_s=60, rate_hz=1, station={"receivers": 1}, ionosphere={"delay_m": 0, "gradient_mm_km": 0}
    )
    write_folder(Emulation(scenario, air_model=replace(ErrorModel(), raw_m=Exponential(0.001))), tmp_path)
    to_rinex(tmp_path, "air")
    _, error_m = rtklib_errors(tmp_path, ["pos1-navsys=9", "pos1-tropopt=saas"], "-p", "0", "air.obs", "air.nav")
    assert len(error_m) == 60
    assert error_m.max() < 1.0  # what is left is the ephemerides' own error, and RTKLIB's humidity


@pytest.mark.parametrize(
    ("band", "navigation"), [("l2", {(0, 0), (0, 4), (2, 1), (2, 5)}), ("l5", {(0, 0), (0, 6), (2, 1), (2, 3)})]
)
def test_pyubx2_parses_every_frame(band, navigation):
    emulation = emulate(duration_s=32, rate_hz=1, second_band=band)
    stream = b"".join(ubx_bytes(emulation, "air"))
    frames = list(UBXReader(io.BytesIO(stream), quitonerror=ERR_RAISE))
    assert b"".join(raw for raw, _ in frames) == stream
    assert {(one.gnssId, one.sigId) for _, one in frames if one.identity == "RXM-SFRBX"} == navigation

    epochs, sent = [one for _, one in frames if one.identity == "RXM-RAWX"], measured(emulation)
    assert [one.week * WEEK_S + one.rcvTow for one in epochs] == pytest.approx(sent.time_s.tolist(), abs=1e-6)
    last = epochs[-1]
    assert last.numMeas == 2 * np.isfinite(sent.tracks[Band.L1].code_m[-1]).sum()
    for number in range(1, last.numMeas + 1):
        gnss, prn, signal, code_m, cycles, doppler_hz = (
            getattr(last, f"{name}_{number:02d}") for name in ("gnssId", "svId", "sigId", "prMes", "cpMes", "doMes")
        )
        column, own_band = sent.satellites.tolist().index(16 * gnss + prn - 1), Band(band if signal else "l1")
        track, length_m = sent.tracks[own_band], wavelength_m(own_band, sent.satellites)[column]
        expected = [values[-1, column] for values in (track.code_m, track.carrier_m, track.range_rate_m_s)]
        assert [code_m, cycles * length_m, -doppler_hz * length_m] == pytest.approx(expected, abs=1e-3, rel=0)


def test_parity_rebuilds_a_real_receivers_subframes():
    rebuilt = Counter()
    for frame in Framer().feed(gzip.decompress(data("ubx/f9p-2hz-a.ubx.gz").read_bytes())):
        if frame[2:4] == b"\x02\x13" and (frame[6], frame[8], frame[10]) == (0, 0, 10):
            words = struct.unpack_from("<10I", frame, 14)
            # Without the two bits that the encoder has to work out.
            bits = [word >> 6 & (0xFFFFFC if place in (2, 10) else 0xFFFFFF) for place, word in enumerate(words, 1)]
            rebuilt[with_parity(tuple(bits), 1) == words] += 1
    assert rebuilt[True] > 50
    assert rebuilt[False] <= rebuilt[True] // 50


WHOLE_SKY = load_scenario("whole-sky").changed(duration_s=75, rate_hz=1)
BEIDOU_ALONE = ["pos1-navsys=32", "pos1-elmask=10", "pos2-bdsarmode=on"]


@pytest.fixture(scope="module")
def whole_sky(tmp_path_factory):
    """Without code errors or ionosphere, and with RTCM 3 from the reference receiver."""
    folder, quiet = tmp_path_factory.mktemp("whole-sky"), replace(ErrorModel(), raw_m=Exponential(0.001))
    scenario = WHOLE_SKY.changed(
        second_band="l2",
        station=WHOLE_SKY.station.model_dump() | {"receivers": 1},
        ionosphere={"delay_m": 0, "gradient_mm_km": 0},
        peculiarities={"older_code_error_m": 0, "generation_bias_m": 0},
        aircraft=[{"trajectory": {"kind": "hops", "take_off_s": 0}}],
    )
    emulation = Emulation(scenario, ground_model=quiet, air_model=quiet)
    write_folder(emulation, folder)
    to_rinex(folder, "air")
    writer = RtcmWriter(emulation)
    (folder / "base.rtcm3").write_bytes(b"".join(map(writer.encode, measured(emulation, "ground-1").epochs())))
    command = [program("convbin"), "-r", "rtcm3", "-tr", "2025/06/04", "15:00:00", "-v", "3.03", "-f", "3"]
    subprocess.run(
        [*command, "-o", "base.obs", "-n", "base.nav", "base.rtcm3"], cwd=folder, check=True, capture_output=True
    )
    return emulation, folder


@pytest.mark.parametrize("nav", ["air.nav", "base.nav"])
@pytest.mark.parametrize("systems", [32, 1 + 16])
def test_rtklib_alone_solves_beidou_and_qzss_from_ubx_and_rtcm_ephemerides(whole_sky, systems, nav):
    _, error_m = rtklib_errors(whole_sky[1], [f"pos1-navsys={systems}", "pos1-tropopt=saas"], "-p", "0", "air.obs", nav)
    assert len(error_m) == 75
    assert error_m.max() < 1.5


def test_rtklib_fixes_beidou_alone_against_the_rtcm_base(whole_sky):
    emulation, folder = whole_sky
    base = map(str, emulation.ground_settings().antennas[0].position_ecef_m)
    quality, error_m = rtklib_errors(folder, BEIDOU_ALONE, "-p", "2", "-r", *base, "air.obs", "base.obs", "air.nav")
    assert (quality == 1).mean() > 0.9
    assert error_m[quality == 1].max() < 0.05


@pytest.mark.parametrize("name", ["air.nav", "base.nav", "air.ubx", "base.rtcm3"])
def test_convbin_and_we_decode_the_ephemerides_of_all_four_constellations(whole_sky, name):
    emulation, folder = whole_sky
    decoded = {item.satellite: item for item in read_ephemerides([folder / name])}
    assert set(decoded) == set(measured(emulation).satellites.tolist())
    for satellite, item in decoded.items():
        sent = emulation.navigation.on_air(satellite, emulation.start_s + 20)
        assert (item.issue, item.health) == (sent.issue, 0)
        np.testing.assert_allclose(elements([item]), elements([sent]), rtol=2e-11, atol=1e-12)
        delays_s = (sent.group_delay_s, sent.second_group_delay_s)
        assert (item.group_delay_s, item.second_group_delay_s) == pytest.approx(delays_s, rel=1e-9, abs=1e-15)
