"""A password that was typed into the wrong place is never printed or recorded."""

import pytest

from airborne_client.aircraft import load_aircraft
from gbas_core.error_model import DEFAULT_ERROR_MODEL
from gbas_formats.secret_files import without_secrets
from gbas_runtime.recording import Recorder
from tests.support import free_port
from tests.support.live import write_toml
from tests.support.replays import run

SECRET = "hunter2"
HOST = "127.0.0.1"
SOURCES = [
    f"{start}me:{password}@{HOST}/ROOF"
    for start in ("", "ntrip:", "ntrip:/", "ntrip//", "ntrip://", "NTRIP:///", "ntirp://", "tcp://", "ntrip:\\\\")
    for password in (SECRET, f"a/b {SECRET}*", f"p@{SECRET}")
] + [
    f"ntrip://me%3A{SECRET}@{HOST}/ROOF",
    f"ntrip://me:{SECRET}/{HOST}/ROOF",
    f"ntrip://me {SECRET} {HOST}/ROOF",
    f"ntrip://me/{SECRET}@{HOST}/ROOF",
    f"ntrip://{HOST}/ROOF:me:{SECRET}",
    f"ntrip://{HOST}/ROOF?user=me&password={SECRET}",
    f"ntrip://{HOST}:me:{SECRET}/ROOF",
    f"{HOST}/ROOF:me:{SECRET}",
    f"me:{SECRET}{'x' * 60}@{HOST}/ROOF\t",
]


def refused_quietly(*arguments):
    result = run(*arguments)
    return result.code != 0 and SECRET not in result.out + result.err


@pytest.mark.parametrize("source", SOURCES)
def test_a_mistyped_source_is_refused_without_its_password(source, tmp_path):
    aircraft = write_toml(tmp_path / "aircraft.toml", receiver={"source": source})
    for command in (["air", aircraft], ["doctor", aircraft], ["survey", source], ["receivers", source]):
        assert refused_quietly(*command), command
    assert refused_quietly("init", tmp_path / "new", "--ground", source, "--air", "COM4")


@pytest.mark.parametrize("command", [["inspect"], ["air"], ["dashboard"]])
def test_an_address_in_place_of_a_file_is_refused_without_its_password(command):
    assert refused_quietly(*command, f"ntrip://me:{SECRET}@{HOST}/ROOF")


@pytest.mark.parametrize("key", ["password_env", "password_file"])
def test_a_password_in_place_of_where_it_is_kept_is_not_printed(key, tmp_path):
    caster = {"source": f"ntrip://me@{HOST}:{free_port()}/ROOF", key: SECRET}
    assert refused_quietly("air", write_toml(tmp_path / "caster.toml", receiver=caster))
    broker = {"host": HOST, "port": free_port(), "username": f"me:{SECRET}", key: SECRET}
    receiver = {"source": f"tcp://{HOST}:{free_port()}"}
    assert refused_quietly("air", write_toml(tmp_path / "broker.toml", receiver=receiver, broker=broker))


def test_a_recording_keeps_no_setting_that_could_be_a_password(tmp_path):
    places = {"password_env": SECRET, "password_file": SECRET}
    settings = {
        "receiver": {"source": f"ntrip://me;{SECRET}@{HOST}/ROOF", **places},
        "broker": {"username": f"me:{SECRET}", **places},
        "recording": {"directory": "recorded"},
    }
    with Recorder(
        load_aircraft(write_toml(tmp_path / "air.toml", **settings)), "air", "air", [DEFAULT_ERROR_MODEL]
    ) as r:
        r.sent("gbas/lgf/aircraft/air/status", b"{}")
    (recorded,) = (tmp_path / "recorded").rglob("settings.toml")
    assert SECRET not in recorded.read_text()
    assert load_aircraft(recorded).receiver.source == f"ntrip://{HOST}/ROOF"


@pytest.mark.parametrize("address", ["udp://[::1]:14550?gps_id=1&geoid_m=-2.5", "C:\\logs\\a.nmea", "tcp://host"])
def test_an_address_that_can_hold_no_password_is_shown_whole(address):
    assert without_secrets(address) == address
