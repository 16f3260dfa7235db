import asyncio
import gc
import json
import signal
import socket
import subprocess
import time

import pytest

from gbas_core.errors import InputError
from gbas_runtime.service import Service
from protocol.messages import GroundStatus
from protocol.mqtt import link as link_module
from protocol.mqtt.broker import BrokerSettings, embedded_broker
from protocol.mqtt.link import QUEUE_LENGTH, BrokerLink, probe
from protocol.outbox import Outbox
from tests.support import broadcasts as samples
from tests.support import free_port, program
from tests.support.live import Mosquitto, running, until


def listener(settings, topic="t"):
    heard = []
    return BrokerLink(settings, [topic], lambda topic, payload: heard.append(payload)), heard


async def test_after_a_long_outage_memory_is_bounded_and_only_fresh_data_is_sent(tmp_path, monkeypatch):
    broker = Mosquitto(tmp_path)
    link, heard = listener(broker.settings)
    for _ in range(20 * QUEUE_LENGTH):
        link.publish("t", b"old")
    assert link.dropped_outgoing == 19 * QUEUE_LENGTH
    async with running(link):
        await until(lambda: "does not answer" in link.problem)
        await asyncio.wait_for(link.flush(timeout_s=600), 60)  # the caller keeps its pace
        await asyncio.sleep(link_module.FRESH_S)
        with broker:
            await link.wait_connected()
            link.publish("t", b"new")
            await until(lambda: heard)
    assert heard == [b"new"]
    assert link.dropped_outgoing == 20 * QUEUE_LENGTH


@pytest.mark.parametrize("fault", ["restart", "silence"])
async def test_an_idle_client_notices_a_lost_broker_and_subscribes_again(tmp_path, monkeypatch, fault):
    monkeypatch.setattr("protocol.mqtt.connection.KEEPALIVE_S", 1)
    with Mosquitto(tmp_path) as broker:
        link, heard = listener(broker.settings)
        async with running(link):
            await link.wait_connected()
            broker.kill() if fault == "restart" else broker.popen.send_signal(signal.SIGSTOP)
            await until(lambda: link.failing)
            assert link.published == 0 and not link.connected
            broker.start() if fault == "restart" else broker.popen.send_signal(signal.SIGCONT)
            await until(lambda: link.publish("t", b"again") or heard)
    assert link.connections >= 2


async def test_mosquitto_sub_reads_our_messages_and_retained_ones_are_ignored(tmp_path):
    with Mosquitto(tmp_path) as broker:
        where = ["-h", "127.0.0.1", "-p", str(broker.port)]
        subprocess.run([program("mosquitto_pub"), *where, "-r", "-q", "1", "-t", "t", "-m", "stale"], check=True)
        link, heard = listener(broker.settings)
        command = [program("mosquitto_sub"), *where, "-t", "gbas/+/corrections", "-C", "1", "-W", "90"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as reader:
            async with running(link):
                sealed = Outbox("lgf").seal(samples.corrections())
                await until(lambda: link.publish(*sealed) or (reader.poll() is not None and link.dropped_incoming))
            assert json.loads(reader.stdout.read())["satellites"] == ["G03", "G10", "E09"]
    assert heard == []


async def test_the_embedded_broker_carries_messages_in_order_and_can_start_again():
    settings = BrokerSettings(port=free_port())
    link, heard = listener(settings)
    async with running(link):
        await until(lambda: "Start `gbas lgf`" in link.problem)
        for _ in range(2):
            heard.clear()
            async with embedded_broker(settings):
                await link.wait_connected()
                for number in range(200):
                    link.publish("t", b"%d" % number)
                await until(lambda: len(heard) == 200)
            assert list(map(int, heard)) == list(range(200))
            await until(lambda: not link.connected)
    assert "does not answer" in await probe(settings)


async def test_the_embedded_broker_on_a_named_address_wants_its_password(monkeypatch):
    monkeypatch.setenv("GBAS_BROKER_PASSWORD", "grüne Wiese")
    monkeypatch.setenv("OTHER", "grüne")
    port = free_port()
    own = BrokerSettings(listen="127.0.0.2", port=port, username="trial")
    there = {"host": "127.0.0.2", "port": port}
    async with embedded_broker(own):
        assert await probe(own) is None and await probe(BrokerSettings(**there, username="trial")) is None
        assert "wants a username" in await probe(BrokerSettings(**there))
        assert "refused" in await probe(BrokerSettings(**there, username="trial", password_env="OTHER"))
        assert "refused" in await probe(BrokerSettings(**there, username="other"))


async def test_the_embedded_broker_forgets_the_logins_that_it_refused(monkeypatch):
    from amqtt.broker import Broker

    brokers, start = [], Broker.start
    monkeypatch.setattr(Broker, "start", lambda broker: brokers.append(broker) or start(broker))
    monkeypatch.setenv("GBAS_BROKER_PASSWORD", "right")
    own = BrokerSettings(port=free_port(), username="trial")
    async with embedded_broker(own):
        for _ in range(20):
            assert "refused" in await probe(own.model_copy(update={"username": "other"}))
        await until(lambda: not brokers[0].sessions)
        assert await probe(own) is None


async def test_a_taken_port_is_explained():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="If a broker runs there"):
        async with embedded_broker(BrokerSettings(port=taken.getsockname()[1])):
            pass


async def test_a_link_that_is_stopped_while_it_connects_leaves_nothing_behind():
    complaints, accepted = [], asyncio.Queue()
    asyncio.get_running_loop().set_exception_handler(lambda _, context: complaints.append(context))
    async with await asyncio.start_server(lambda *pair: accepted.put_nowait(pair), "127.0.0.1", 0) as slow_broker:
        link = BrokerLink(BrokerSettings(host="127.0.0.1", port=slow_broker.sockets[0].getsockname()[1]))
        async with running(link):
            reader, writer = await accepted.get()
            await reader.read(1000)
        writer.write(b"\x20\x02\x00\x00")  # CONNACK
        assert await asyncio.wait_for(reader.read(), 60) == b"\xe0\x00"  # DISCONNECT, and the socket is closed
        writer.close()
    assert complaints == []


async def test_what_expires_in_the_queue_is_not_sent(tmp_path):
    with Mosquitto(tmp_path) as broker:
        link, heard = listener(broker.settings)
        async with running(link):
            await link.wait_connected()
            link.publish("t", b"old", expires_s=time.monotonic() - 1)
            link.publish("t", b"new")
            await until(lambda: heard)
    assert (heard, link.dropped_outgoing) == ([b"new"], 1)


@pytest.mark.parametrize("moment", ["connecting", "subscribing", "sending"])
async def test_a_broker_lost_at_any_moment_is_tried_again_without_a_timeout_or_a_traceback(moment, monkeypatch):
    monkeypatch.setattr("protocol.mqtt.connection.TIMEOUT_S", 1e6)
    complaints, writers = [], []
    loop = asyncio.get_running_loop()
    loop.set_exception_handler(lambda _, context: complaints.append(context))

    async def serve(reader, writer):
        writers.append(writer)
        await reader.read(1000)
        if moment != "connecting":
            writer.write(b"\x20\x02\x00\x00")  # CONNACK
            subscribe = await reader.read(1000)
        if moment == "sending":
            writer.write(b"\x90\x03" + subscribe[2:4] + b"\x00")  # SUBACK
            await link.wait_connected()
            await link.flush(timeout_s=60)
            # The link is to write in the very turn of the loop in which it finds the socket closed.
            writer.get_extra_info("socket").shutdown(socket.SHUT_RDWR)
            link.publish("t", b"last")
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        link, _ = listener(BrokerSettings(host="127.0.0.1", port=server.sockets[0].getsockname()[1]))
        async with running(link):
            await until(lambda: len(writers) >= 3)
    gc.collect()
    assert complaints == []


class Idle(Service):
    def status(self):
        return GroundStatus(alarms=self._alarms([]))

    async def _open(self, stack):
        pass

    async def _work(self):
        await asyncio.Event().wait()


async def test_a_slow_link_is_not_blamed_on_the_acl(tmp_path, monkeypatch):
    monkeypatch.setattr("gbas_runtime.service.STATUS_INTERVAL_S", 0.02)
    monkeypatch.setattr("protocol.mqtt.connection.KEEPALIVE_S", 600)
    with Mosquitto(tmp_path) as broker:
        service = Idle(broker.settings, Outbox("lgf"), paced=False)
        async with running(service):
            await service.link.wait_connected()
            broker.popen.send_signal(signal.SIGSTOP)
            sent = service.link.published
            await until(lambda: service.link.published > sent + 20 and service.status().alarms)
            (alarm,) = service.status().alarms
            assert "slow" in alarm.text and "ACL" not in alarm.text
            broker.popen.send_signal(signal.SIGCONT)
            await until(lambda: not service.status().alarms)
