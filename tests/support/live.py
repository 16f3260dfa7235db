"""Real brokers and services as processes, for tests and benchmarks."""

import asyncio
import getpass
import signal
import socket
import subprocess
import time
import tomllib
from contextlib import asynccontextmanager, suppress

import hatanaka
import tomli_w

from protocol.mqtt.broker import BrokerSettings
from tests.support import GBAS, ROOT, data, free_port, program

PATIENCE_S = 90  # only a failing test waits this long


def wait_for(condition, what=lambda: ""):
    deadline_s = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline_s, f"waited in vain. {what()}"
        time.sleep(0.02)
    return result


async def until(condition, what=lambda: ""):
    deadline_s = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline_s, f"waited in vain. {what()}"
        await asyncio.sleep(0.01)
    return result


@asynccontextmanager
async def running(*services):
    """Whatever has a `run`, for the length of the block. A failure in one of them ends the block."""
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(service.run()) for service in services]
        yield tasks
        for task in tasks:
            task.cancel()


def write_toml(path, **settings):
    path.write_text(tomli_w.dumps(settings))
    return path


class Process:
    """Can be killed and started again. All its output goes to one file."""

    def __init__(self, command, log):
        self.command, self.log, self.popen = list(map(str, command)), log, None

    def start(self):
        with self.log.open("ab") as file:
            self.popen = subprocess.Popen(self.command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, cwd=ROOT)
        return self

    def output(self):
        return self.log.read_text()

    def expect(self, text):
        wait_for(lambda: self.popen.poll() is not None or text in self.output(), self.output)
        assert text in self.output(), self.output()

    def stop(self, number=signal.SIGTERM):
        self.popen.send_signal(number)
        return self.wait()

    def wait(self):
        return self.popen.wait(PATIENCE_S)

    def kill(self):
        if self.popen:
            self.stop(signal.SIGKILL)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()


def service(command, settings, *options):
    return Process([*GBAS, command, settings, *options], settings.with_suffix(".log"))


class Mosquitto(Process):
    def __init__(self, folder, configuration="allow_anonymous true\nset_tcp_nodelay true", user=None):
        self.port = free_port()
        self.table = {"host": "127.0.0.1", "port": self.port}
        self.settings = BrokerSettings(**self.table)
        path = folder / "mosquitto.conf"
        path.write_text(f"user {user or getpass.getuser()}\nlistener {self.port} 127.0.0.1\n{configuration}\n")
        super().__init__([program("mosquitto"), "-c", path], folder / "mosquitto.log")

    def start(self):
        super().start()
        wait_for(self._listens, self.output)
        return self

    def _listens(self):
        assert self.popen.poll() is None, self.output()
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True


class Pair:
    """Settings files for a real station pair. Keywords replace top-level settings."""

    def __init__(self, name, folder):
        self.base, self.rover, self.nav = (data(f"{name}/{file}.gz") for file in ("base.crx", "rover.crx", "nav.rnx"))
        self.base_ecef_m = tomllib.loads(data(f"{name}/truth.toml").read_text())["base_ecef_m"]
        self.folder = folder

    def cut(self, epochs):
        """Only the first epochs: each costs the two services some tens of milliseconds."""
        for end in ("base", "rover"):
            parts = hatanaka.decompress(getattr(self, end)).split(b"\n>")[: epochs + 1]
            setattr(self, end, self.folder / f"{end}.rnx")
            getattr(self, end).write_bytes(b"\n>".join(parts) + b"\n")
        return self

    def site(self, **changes):
        receivers = [{"source": str(self.base), "ecef_m": self.base_ecef_m, "survey_accuracy_m": 0}]
        return write_toml(
            self.folder / "site.toml", **{"nav": str(self.nav), "speed": 1000, "receivers": receivers} | changes
        )

    def aircraft(self, **changes):
        settings = {"nav": str(self.nav), "receiver": {"source": str(self.rover)}}
        return write_toml(self.folder / "aircraft.toml", **settings | changes)
