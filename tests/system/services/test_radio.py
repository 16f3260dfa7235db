"""Both services as processes, with no broker between them."""

import os
import select
import socket
import subprocess
import termios
import threading
import tty
from collections import Counter
from contextlib import ExitStack, closing, contextmanager

import numpy as np
import pytest
from pymavlink import mavutil

from airborne_client.aircraft import load_aircraft
from airborne_client.service import AirService
from gbas_core.errors import InputError
from gbas_formats.measurements.framing import Framer
from gbas_formats.tables.epochs_csv import read_epochs
from hw.links.radio import RadioLine
from lgf_service.service import GroundService
from lgf_service.site import load_site
from tests.support import free_port, program
from tests.support.live import service, wait_for
from tests.support.radio import Spoiler
from tests.support.relay import GroundStation
from tests.support.replays import run


@contextmanager
def terminal():
    """A pseudo-terminal's far end, and its name."""
    far, near = os.openpty()
    tty.setraw(near)
    try:
        yield far, os.ttyname(near)
    finally:
        os.close(far)
        os.close(near)


@contextmanager
def relay(source, target, change):
    done, framer = threading.Event(), Framer()

    def run():
        while not done.is_set():
            if select.select([source], [], [], 0.05)[0]:
                os.write(target, b"".join(map(change, framer.feed(os.read(source, 4096)))))

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join(5)


@contextmanager
def str2str(port, target):
    command = [program("str2str"), "-in", f"serial://{port.removeprefix('/dev/')}:9600"]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=target, stderr=subprocess.PIPE) as process:
        try:
            wait_for(lambda: b"[C" in process.stderr.readline() or process.poll() is not None)
            yield
        finally:
            process.kill()


def test_a_real_pair_over_a_lossy_serial_line_and_str2str_and_its_replay(pair, tmp_path):
    pair, spoil = pair().cut(240), Spoiler()
    assert run("keygen", tmp_path / "station").code == 0
    with ExitStack() as stack:
        (sent, station_port), (spoiled, relay_port), (relayed, air_port) = (
            stack.enter_context(terminal()) for _ in range(3)
        )
        aircraft = pair.aircraft(radio=f"{air_port}?baud=9600", station_key="station.pub", recording={"directory": "r"})
        site = pair.site(
            radio=f"{station_port}?baud=9600", signing_key="station.key", broker={"port": free_port()}, speed=40
        )
        air = stack.enter_context(service("air", aircraft, "--out", tmp_path / "live"))
        stack.enter_context(str2str(relay_port, relayed))
        stack.enter_context(relay(sent, spoiled, spoil))
        air.expect("Waiting for corrections from the station 'lgf'")
        lgf = stack.enter_context(service("lgf", site))
        assert (lgf.wait(), air.wait()) == (0, 0), lgf.output() + air.output()
    assert spoil.spoiled > 15 and "it is damaged" in air.output() and "broker" not in air.output()

    at = ",".join(map(str, pair.base_ecef_m))
    files = ["--ground", pair.base, f"--ground-at={at}", "--air", pair.rover, "--nav", pair.nav]
    assert run("replay", *files, "--no-report", "--out", tmp_path / "whole").code == 0
    assert run("replay", tmp_path / "r", "--no-report", "--out", tmp_path / "again").code == 0
    live, whole, again = (read_epochs(tmp_path / name / "epochs.csv") for name in ("live", "whole", "again"))
    assert live.available.mean() >= whole.available.mean() - 0.02 > 0.7
    np.testing.assert_array_equal(again.reason, live.reason)
    np.testing.assert_allclose(again.position_ecef_m, live.position_ecef_m, atol=0.0002, rtol=0)


@contextmanager
def ground_station(lost_share):
    """Like MAVProxy's DGPS module, with the autopilot behind it. Gives both addresses, and the messages heard."""
    port, station, rng, heard = free_port(), GroundStation(), np.random.default_rng(0), Counter()
    done = threading.Event()

    def run():
        while not done.is_set():
            while message := link.recv_msg():
                heard[message.get_type(), getattr(message, "fix_type", 0) > 1] += 1
            if select.select([corrections], [], [], 0.01)[0]:
                for packet in station.packets(corrections.recv(1024)):
                    if rng.random() >= lost_share:
                        link.write(packet)

    with (
        socket.socket(type=socket.SOCK_DGRAM) as corrections,
        closing(mavutil.mavlink_connection(f"udpin:127.0.0.1:{port}")) as link,
    ):
        corrections.bind(("127.0.0.1", 0))
        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        try:
            yield f"udp://127.0.0.1:{corrections.getsockname()[1]}", f"udp://127.0.0.1:{port}", heard
        finally:
            done.set()
            thread.join(5)


def test_a_real_pair_over_the_autopilots_link_with_a_tenth_of_the_fragments_lost(pair, tmp_path):
    pair = pair().cut(150)
    with (
        ground_station(0.1) as (radio, mavlink, heard),
        service("air", pair.aircraft(radio="mavlink", mavlink=mavlink), "--out", tmp_path / "live") as air,
    ):
        air.expect("relays its radio as GPS_RTCM_DATA")
        wait_for(lambda: heard["HEARTBEAT", False])
        with service("lgf", pair.site(radio=radio, broker={"port": free_port()}, speed=40)) as lgf:
            assert (lgf.wait(), air.wait()) == (0, 0), lgf.output() + air.output()
    live = read_epochs(tmp_path / "live" / "epochs.csv")
    assert live.available[-100:].mean() > 0.9 and heard["GPS_INPUT", True] > 50


def test_the_word_mavlink_needs_an_autopilot_and_an_aircraft(pair):
    pair = pair()
    with pytest.raises(InputError, match="the file names none"):
        load_aircraft(pair.aircraft(radio="mavlink"))
    with pytest.raises(InputError, match="Only an aircraft"):
        GroundService(load_site(pair.site(radio="mavlink")))


@pytest.mark.parametrize(
    ("radio", "capacity_bit_s"),
    [
        ("/dev/ttyABSENT", 7680),
        ("/dev/ttyABSENT?baud=9600", 7680),
        ("/dev/ttyABSENT?baud=115200", 7680),
        ("/dev/ttyABSENT?capacity_bit_s=16000&baud=4800", 3840),
        ("udp://127.0.0.1:9?capacity_bit_s=100000", 100_000),
        ("udp://127.0.0.1:9?baud=19200", 15_360),
    ],
)
def test_the_capacity_is_apart_from_a_serial_rate_and_never_above_it(radio, capacity_bit_s):
    assert RadioLine(radio).capacity_bit_s == capacity_bit_s


@pytest.mark.parametrize(("option", "speed"), [("", termios.B57600), ("?baud=9600", termios.B9600)])
async def test_a_serial_radio_runs_at_a_factory_siks_rate_unless_told(option, speed):
    with terminal() as (far, port):
        async with RadioLine(port + option):
            assert termios.tcgetattr(far)[5] == speed


def test_over_udp_a_slow_line_is_reported_and_a_broker_that_is_away_holds_nothing_up(pair):
    pair, radio, away = pair(), f"udp://127.0.0.1:{free_port()}", {"host": "127.0.0.1", "port": free_port()}
    with service("air", pair.aircraft(radio=radio, broker=away)) as air:
        air.expect("Waiting for corrections")
        with service("lgf", pair.site(radio=f"{radio}?baud=2400", broker=away, speed=10)) as lgf:
            air.expect("| VPL")
            lgf.expect("does not fit the radio at 1920 bit/s")
            assert (air.stop(), lgf.stop()) == (0, 0)


@pytest.mark.parametrize(
    ("radio", "words"),
    [
        ("udp://127.0.0.1", "not a usable address"),
        ("aircraft.toml", "not a usable address"),
        ("/dev/ttyABSENT:57600", r"\?baud="),
        ("/dev/ttyABSENT,57600", r"\?baud="),
        ("/dev/ttyUSB0?baud=fast", "takes two options"),
        ("udp://127.0.0.1:{taken}", "cannot listen there"),
    ],
)
async def test_a_bad_address_is_explained(pair, radio, words):
    with socket.socket(type=socket.SOCK_DGRAM) as taken, pytest.raises(InputError, match=words):
        taken.bind(("127.0.0.1", 0))
        await AirService(load_aircraft(pair().aircraft(radio=radio.format(taken=taken.getsockname()[1])))).run()


def test_a_lan_needs_no_other_broker(pair, tmp_path):
    (tmp_path / "broker.password").write_text("meadow\n")
    pair, account = pair(), {"port": free_port(), "username": "trial", "password_file": "broker.password"}
    with (
        service("air", pair.aircraft(broker={"host": "127.0.0.2", **account}, reports="off")) as air,
        service("lgf", pair.site(broker={"listen": "127.0.0.2", **account}, speed=10)) as lgf,
    ):
        lgf.expect("Connected to the broker at 127.0.0.2")
        air.expect("| VPL")
