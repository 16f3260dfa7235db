"""The NTRIP client, against RTKLIB's caster and against small ones that answer as each version does."""

import asyncio
import base64
import gzip
import ssl
import subprocess
from contextlib import closing

import numpy as np
import pytest

from gbas_core.errors import InputError
from gbas_core.observations import concatenate
from gbas_formats.measurements.files import read_all
from hw.sources import SourceOptions, make_source, ntrip
from tests.support import data, free_port, program
from tests.support.devices import START_S, rawx, until
from tests.support.streams import caster, reading

STREAM = b"".join(rawx(START_S + second) for second in range(5))


def chunked(stream, size):
    pieces = (stream[start : start + size] for start in range(0, len(stream), size))
    return b"".join(b"%x;ext\r\n%s\r\n" % (len(piece), piece) for piece in pieces)


@pytest.mark.parametrize(
    "reply",
    [
        b"ICY 200 OK\r\n" + STREAM,
        b"HTTP/1.1 200 OK\r\nContent-Type: gnss/data\r\n\r\n" + STREAM,
        b"HTTP/1.1 200 OK\r\nTransfer-Encoding: Chunked\r\n\r\n" + chunked(STREAM, 333),
    ],
    ids=["version 1", "version 2", "chunked"],
)
async def test_the_stream_arrives_whole_and_only_the_request_is_sent(reply, tmp_path):
    (tmp_path / "secret").write_text("p@ss: word\n")
    async with caster(reply) as (host, requests):
        source = make_source(f"ntrip://me%40home@{host}/ROOF", SourceOptions(password_file=tmp_path / "secret"))
        async with reading(source) as readings:
            await until(lambda: readings and readings[-1].status.epochs == 5)
    assert b"".join(one.raw for one in readings) == STREAM
    (request,) = requests
    assert request.startswith(b"GET /ROOF HTTP/1.1\r\n")
    assert b"Authorization: Basic " + base64.b64encode(b"me@home:p@ss: word") in request
    assert source.address == f"ntrip://{host}/ROOF"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
async def test_a_password_is_sent_letter_for_letter(encoding, tmp_path):
    password = "e\N{COMBINING ACUTE ACCENT}\N{ANGSTROM SIGN}\N{LINE SEPARATOR}x\N{NO-BREAK SPACE}"
    (tmp_path / "secret").write_bytes(f"{password}\r\n".encode(encoding))
    async with caster(b"ICY 200 OK\r\n") as (host, requests):
        source = make_source(f"ntrip://me@{host}/ROOF", SourceOptions(password_file=tmp_path / "secret"))
        async with reading(source):
            await until(lambda: requests)
    assert b"Basic " + base64.b64encode(f"me:{password}".encode()) + b"\r\n" in requests[0]


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (b"HTTP/1.0 401 Unauthorized\r\n\r\n", "refuses the user or the password"),
        (b"SOURCETABLE 200 OK\r\n\r\n", "no such mountpoint"),
        (b"HTTP/1.1 200 OK\r\nContent-Type: gnss/sourcetable\r\n\r\n", "no such mountpoint"),
        (b"HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n\r\n", "not answer as an NTRIP caster"),
        (b"HTTP/1.1 503 Busy\r\n\r\n", "status 503"),
        (b"x" * 100_000, "not answer as an NTRIP caster"),
        (b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", "ended the stream"),
        (b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nnonsense\r\n", "ended the stream"),
    ],
    ids=range(8),
)
async def test_a_refusal_is_explained(reply, cause):
    async with caster(reply) as (host, _), reading(source := make_source(f"ntrip://{host}/ROOF")):
        await until(lambda: source.status.state == "failed")
    assert cause in source.status.detail


async def test_over_tls_only_a_trusted_caster_hears_the_request(tmp_path, monkeypatch):
    options = (
        "req -x509 -newkey ed25519 -nodes -subj /CN=caster -addext subjectAltName=IP:127.0.0.1 -keyout key -out crt"
    )
    subprocess.run([program("openssl"), *options.split()], cwd=tmp_path, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "crt", tmp_path / "key")
    async with caster(b"ICY 200 OK\r\n" + STREAM, tls) as (host, requests):
        async with reading(source := make_source(f"ntrips://{host}/ROOF")):
            await until(lambda: source.status.state == "failed")
        assert ("certificate verify failed" in source.status.detail, requests) == (True, [])
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "crt"))
        async with reading(source := make_source(f"ntrips://{host}/ROOF")):
            await until(lambda: source.status.epochs == 5)


async def test_a_real_station_comes_through_rtklibs_caster(monkeypatch):
    path, port = data("stromlo/base.rtcm3.gz"), free_port()
    stream = gzip.decompress(path.read_bytes())
    monkeypatch.setenv("GBAS_NTRIP_PASSWORD", "secret")
    monkeypatch.setattr("hw.sources.ntrip._RETRY_S", 0.1)
    feeders = []
    station = await asyncio.start_server(lambda _, writer: feeders.append(writer), "127.0.0.1", 0)
    feed = f"tcpcli://127.0.0.1:{station.sockets[0].getsockname()[1]}"
    command = [program("str2str"), "-in", feed, "-out", f"ntripc://me:secret@:{port}/STR1"]
    source = make_source(f"ntrip://me@127.0.0.1:{port}/STR1")

    def heard_bytes():
        return sum(len(one.raw) for one in readings)

    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as str2str:
        try:
            async with reading(source) as readings:
                await until(lambda: feeders)
                while not heard_bytes():  # the caster drops what comes before it has let the client in
                    feeders[0].write(bytes(10))
                    await asyncio.sleep(0.02)
                for start in range(0, len(stream), 4000):
                    feeders[0].write(stream[start : start + 4000])
                    await until(lambda sent=start: heard_bytes() > sent)
                    if source.status.epochs > 20:
                        break
        finally:
            str2str.kill()
            station.close()
    live = concatenate([one.batch.observations for one in readings])
    recorded = read_all(path).observations
    row = np.flatnonzero(recorded.time_s == live.time_s[10])[0]
    heard_m, filed_m = live.tracks["l1"].code_m[10], recorded.tracks["l1"].code_m[row]
    assert heard_m[np.isfinite(heard_m)].tolist() == filed_m[np.isfinite(filed_m)].tolist() != []


@pytest.mark.parametrize(("end", "share"), [("base", 0.2), ("base", 0.8), ("rover", 0.52), ("rover", 0.78)])
async def test_a_stream_that_is_joined_in_the_middle_gets_its_own_date(end, share):
    """The computer's clock is no help with a recording, and the week ends half-way through this one."""
    stream = gzip.decompress(data(f"stromlo/{end}.rtcm3.gz").read_bytes())
    reply = b"ICY 200 OK\r\n" + stream[round(share * len(stream)) :][: len(stream) // 10]
    async with caster(reply) as (host, _), reading(source := make_source(f"ntrip://{host}/STR1")) as readings:
        await until(lambda: source.status.epochs > 20)
    live = concatenate([one.batch.observations for one in readings])
    assert np.isin(live.time_s, read_all(data(f"stromlo/{end}.crx.gz")).observations.time_s).all()


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("ntrip://me:hunter2@127.0.0.1/ROOF", "has a password in it"),
        ("ntrip://me:hunter2/x@127.0.0.1/ROOF", "has a password in it"),
        ("ntrip://me@127.0.0.1/ROOF", "Set the environment variable GBAS_NTRIP_PASSWORD"),
        ("ntrip://127.0.0.1:2101", "no usable mountpoint"),
        ("ntrip://127.0.0.1/RO\r\nOF", "not a usable address"),
        ("ntrip://127.0.0.1:99999/ROOF", "not a usable address"),
        ("tcp://me:hunter2@127.0.0.1:5000", "not a usable address"),
        ("tcp://127.0.0.1", "tcp://HOST:PORT"),
        ("http://127.0.0.1:2101/ROOF", "ntrip://HOST/MOUNTPOINT"),
        (" ", "not a usable address"),
        ("~nobody-by-this-name/a.ubx", "no such file"),
    ],
)
def test_a_bad_address_is_refused_and_its_password_not_shown(address, cause, monkeypatch):
    monkeypatch.delenv("GBAS_NTRIP_PASSWORD", raising=False)
    with pytest.raises(InputError, match=cause) as refusal:
        make_source(address)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("nmea", "measures", "is_sent"),
    [(b"0", False, False), (b"1", False, True), (b"", False, True), (b"", True, False)],
    ids=["needs none", "asks", "only silent", "slow to begin"],
)
async def test_the_position_goes_only_to_a_caster_that_asks_though_its_table_is_slow(
    nmea, measures, is_sent, monkeypatch
):
    for name in ("_SILENT_S", "_POLL_S"):
        monkeypatch.setattr(ntrip, name, 0.01)
    monkeypatch.setattr(ntrip, "_TABLE_WAIT_S", 0.2)  # counted in polls, so that a busy computer stretches it
    streams, heard, listed = [], bytearray(), asyncio.Event()

    async def polls(count):
        for _ in range(count):
            await asyncio.sleep(0.01)

    async def serve(reader, writer):
        if (await reader.readuntil(b"\r\n\r\n")).startswith(b"GET / "):
            writer.write(b"SOURCETABLE 200 OK\r\n\r\n")
            await polls(40)
            if measures:
                streams[0].write(STREAM)
                await until(lambda: source.status.epochs)
            writer.write(b"STR;ROOF;;RTCM 3.2;;2;GPS;;AUS;0;0;%s;0;;none;N;N;0;\r\n" % nmea)
            listed.set()
        else:
            writer.write(b"ICY 200 OK\r\n")
            streams.append(writer)
            heard.extend(await reader.readline())
        await reader.read()

    with closing(await asyncio.start_server(serve, "127.0.0.1", 0)) as server:
        source = make_source(f"ntrip://127.0.0.1:{server.sockets[0].getsockname()[1]}/ROOF")
        source.facts.station.user_ecef_m = -4467074.0, 2683012.0, -3667008.0
        async with reading(source):
            await until(listed.is_set)
            await (until(lambda: heard) if is_sent else polls(20))
    assert heard[:6] == b"$GPGGA" * is_sent and source.facts.station.is_virtual == (nmea == b"1")
