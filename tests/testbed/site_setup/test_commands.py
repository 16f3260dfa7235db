"""init, receivers, survey and doctor, as a new user runs them."""

import asyncio
import contextlib
import json
import sys
import tomllib
from datetime import UTC, datetime

import numpy as np
import pytest

from gbas_core import gps_time
from gbas_emulator.device import EmulatedReceiver, play, recorded_epochs
from gbas_emulator.emulation import Emulation
from gbas_emulator.scenario import Scenario
from gbas_emulator.ubx import ubx_bytes
from gbas_formats.measurements.files import read_all
from hw.links import ports
from hw.links.ports import AttachedPort
from lgf_service.site import load_site
from testbed.cli.main import main
from tests.support import GBAS, data, free_port
from tests.support.devices import rawx
from tests.support.survey_pairs import CSRS, pair


@pytest.fixture
def gbas(capsys, monkeypatch, tmp_path):
    """The command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["gbas", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, "".join(capsys.readouterr())

    return run


async def process(*arguments):
    child = await asyncio.create_subprocess_exec(*GBAS, *map(str, arguments), stdout=asyncio.subprocess.PIPE)
    return json.loads((await child.communicate())[0])


def site_file(folder, sources, positions_m=None, top=""):
    lines = [top, f"[broker]\nport = {free_port()}"]
    for number, source in enumerate(sources):
        lines.append(f"[[receivers]]\nsource = '{source}'")
        lines += [f"ecef_m = {list(map(float, positions_m[number]))}"] if positions_m else []
    (folder / "site.toml").write_text("\n".join(lines) + "\n")
    return folder / "site.toml"


def troubles(report):
    findings = report["findings"]
    return [f"{one['subject']}: {one['text']}" for one in findings if one["verdict"] in ("problem", "warning")]


async def test_from_two_factory_fresh_receivers_to_a_checked_site(tmp_path):
    emulation = Emulation(Scenario().changed(duration_s=150, station={"receivers": 2}))
    true_m = [np.array(antenna.position_ecef_m) for antenna in emulation.ground_settings().antennas]
    streams = [recorded_epochs(b"".join(ubx_bytes(emulation, name))) for name in emulation.ground_names]
    epochs = [(one[0], [one[1], other[1]]) for one, other in zip(*streams, strict=True)]

    async def play_once_asked():
        """Nothing is lost to a slow start: the epochs begin once the command has reached both receivers."""
        asked = [asyncio.Event() for _ in receivers]
        for event, firmware in zip(asked, (receiver.firmware for receiver in receivers), strict=True):
            firmware.answer = lambda request, event=event, answer=firmware.answer: event.set() or answer(request)
        await asyncio.gather(*(event.wait() for event in asked))
        await play(receivers, epochs, speed=60)

    async def measured(*arguments):
        player = asyncio.create_task(play_once_asked())
        try:
            return await process(*arguments, "--json")
        finally:
            player.cancel()

    async with contextlib.AsyncExitStack() as stack:
        receivers = [await stack.enter_async_context(EmulatedReceiver(number=number)) for number in (1, 2)]
        site = site_file(tmp_path, [receiver.address for receiver in receivers], top="speed = 60")
        first, second = (await measured("survey", site, "--minutes=1.5", "--write", "--out", tmp_path))["antennas"]
        report = await measured("doctor", site)

    written_m = [np.array(receiver.position_ecef_m) for receiver in load_site(site).receivers]
    assert np.linalg.norm(written_m[0] - true_m[0]) < np.hypot(first["horizontal_95_m"], first["vertical_95_m"])
    assert np.linalg.norm(np.diff(written_m, axis=0) - np.diff(true_m, axis=0)) < 0.02
    assert (first["method"], second["method"]) == ("code", "carrier")
    assert len(read_all(tmp_path / "antenna-2.ubx").observations) >= 180
    assert report["ready"], troubles(report)
    assert [text.partition(":")[0] for text in troubles(report)] == ["clock"]
    assert any("agrees with the carriers" in finding["text"] for finding in report["findings"])


async def test_doctor_names_a_dead_port_a_jammed_receiver_and_missing_positions(tmp_path):
    now_s = round(gps_time.from_utc(datetime.now(UTC).replace(tzinfo=None)))
    epochs = ((now_s + n / 2, [rawx(now_s + n / 2, signals=[(0, 0)], satellites=4)]) for n in range(10**4))
    async with EmulatedReceiver(saved={"MSGOUT_UBX_SEC_SIG_USB": 1}) as receiver:
        receiver.jamming = "critical"
        player = asyncio.create_task(play([receiver], epochs, speed=20))
        site = site_file(tmp_path, [receiver.address, f"tcp://127.0.0.1:{free_port()}"])
        report = await process("doctor", site, "--json")
        player.cancel()
    assert not report["ready"]
    for words in ("gbas survey", "1: The receiver is jammed", "1: 4 GPS satellites", "connection refused"):
        assert any(words in text for text in troubles(report)), words


def test_doctor_finds_swapped_cables_by_carrier_and_swapped_coordinates(gbas, tmp_path):
    real, folder = pair("saitama"), data("saitama")
    sources, nav = [folder / "base.crx.gz", folder / "rover.crx.gz"], f"nav = '{folder / 'nav.rnx.gz'}'"
    code, output = gbas("doctor", site_file(tmp_path, sources, [real.base_m, real.base_m], nav), "--json")
    assert (code, json.loads(output)["ready"]) == (1, False)
    assert any("receiver 2: Its offset from antenna 1 is wrong by 6.7" in text for text in troubles(json.loads(output)))
    code, output = gbas("doctor", site_file(tmp_path, sources[:1], [np.add(real.base_m, (0, 30, -30))], nav))
    assert (code, "PROBLEM   receiver 1  Its position is 4" in output) == (1, True)


def test_doctor_tells_an_aircraft_that_its_broker_and_key_are_missing(gbas, tmp_path):
    text = f"station_key = 'station.pub'\n[broker]\nport = {free_port()}\n"
    (tmp_path / "air.toml").write_text(f"{text}[receiver]\nsource = '{data('ubx/f9p-2hz-a.ubx.gz')}'")
    code, output = gbas("doctor", "air.toml", "--json")
    found = troubles(json.loads(output))
    assert (code, "station.pub" in found[0], "Start `gbas lgf`" in found[-1]) == (1, True, True)


def test_survey_hangs_the_offsets_on_a_ppp_result(gbas, tmp_path):
    real, folder = pair("f9p-santo-domingo"), data("f9p-santo-domingo")
    (tmp_path / "roof.sum").write_text(CSRS)
    site = site_file(tmp_path, [folder / "base.crx.gz", folder / "rover.crx.gz"])
    code, output = gbas("survey", site, "--nav", folder / "nav.rnx.gz", "--ppp", "roof.sum", "--write")
    base, rover = load_site(site).receivers
    assert (code, base.ecef_m) == (0, real.base_m.tolist())
    assert np.linalg.norm(rover.ecef_m - real.rover_m) < 0.03
    assert "from roof.sum, within 4 cm horizontally and 11 cm vertically" in output
    assert "shifts every aircraft" in output


def test_survey_does_not_write_an_offset_that_the_carriers_did_not_settle(gbas, tmp_path, monkeypatch):
    monkeypatch.setattr("gbas_core.survey.relative._FEWEST_PHASES", 1000)
    folder = data("saitama")
    site = site_file(tmp_path, [folder / "base.crx.gz", folder / "rover.crx.gz"])
    before = site.read_text()
    code, output = gbas("survey", site, "--nav", folder / "nav.rnx.gz", "--write")
    assert (code, "BY CODE ONLY" in output, site.read_text()) == (2, True, before)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("saitama/base.crx.gz", "no ephemeris"),
        ("saitama/nav.rnx.gz", "gave no measurements"),
        ("saitama/base.crx.gz saitama/base.crx.gz", "given twice"),
        ("saitama/base.crx.gz --write", "needs a site file"),
        ("saitama/base.crx.gz --nav saitama/nav.rnx.gz --at=-3937801,3354889,3718468", "m from where"),
        ("saitama/base.crx.gz --at=35.9,139.6,50", "looks like latitude"),
        ("fujisawa-drive/rover.crx.gz --nav fujisawa-drive/nav.rnx.gz", "needs a fixed antenna"),
        ("ubx/f9p-2hz-a.ubx.gz ubx/f9p-2hz-b.ubx.gz", "Record them together"),
        ("absent.ubx", "no such file"),
    ],
)
def test_survey_refuses_with_the_cause(gbas, arguments, cause):
    code, output = gbas("survey", *(data(word) if "/" in word else word for word in arguments.split()))
    assert (code, cause in output) == (2, True), output


async def test_receivers_tells_what_is_there_and_changes_nothing(tmp_path):
    async with EmulatedReceiver(tmp_path / "f9p", model="f9p-l5", number=7) as receiver:
        before = dict(receiver.firmware.settings)
        found, absent = (await process("receivers", receiver.address, f"tcp://127.0.0.1:{free_port()}", "--json"))[
            "receivers"
        ]
        assert receiver.firmware.settings == before
    assert (found["model"], found["unique_id"], found["baud"]) == ("ZED-F9P", "e300000007", 38_400)
    assert found["signals"] == ["L1", "L5", "E1", "E5a", "B1I", "B2a"]
    assert "Check the host name" in absent["problem"]


def test_receivers_lists_other_ports_without_opening_them(gbas, monkeypatch, tmp_path):
    adapter = AttachedPort(str(tmp_path / "ttyUSB0"), "CP2102", is_u_blox=False)
    monkeypatch.setattr("testbed.cli.receivers.attached_ports", lambda: [adapter])
    code, output = gbas("receivers")
    assert (code, "No u-blox receiver" in output, f"{adapter.device}  CP2102" in output) == (0, True, True)


def test_init_shares_out_the_receivers_by_their_lasting_names_and_overwrites_nothing(gbas, monkeypatch, tmp_path):
    attached = [AttachedPort(str(tmp_path / f"ttyACM{number}"), "u-blox GNSS receiver", True) for number in range(3)]
    (tmp_path / "by-path").mkdir()
    (tmp_path / "by-path/usb-1.2").symlink_to(attached[0].device)
    monkeypatch.setattr(ports, "_BY_PATH", tmp_path / "by-path")
    monkeypatch.setattr("testbed.cli.init.attached_ports", lambda: attached)
    assert gbas("init", "roof", "--name", "roof")[0] == 0
    site, aircraft = (tomllib.loads((tmp_path / f"roof/{name}.toml").read_text()) for name in ("site", "aircraft"))
    assert [one["source"] for one in site["receivers"]] == [str(tmp_path / "by-path/usb-1.2"), attached[1].device]
    assert (aircraft["receiver"]["source"], aircraft["station"]) == (attached[2].device, "roof")
    (tmp_path / "roof/site.toml").unlink()
    code, output = gbas("init", "roof")
    assert (code, "exists" in output, (tmp_path / "roof/site.toml").exists()) == (2, True, False)
