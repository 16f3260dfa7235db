"""A plug-in's process. Unlike a thread it can be ended when it hangs, and a crash in it leaves the service running."""

import subprocess
import weakref
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from gbas_core.plugins import PluginError
from gbas_runtime.child_process import start_child

ANSWER_S = 2.0  # the time to alert
START_S = 30.0  # for imports and __init__
_HOST = Path(__file__).with_name("host.py")


class PluginProcess:
    """Call it with an epoch. Without a class it only loads the file, and `started` says what is in it."""

    def __init__(self, path: str, source: bytes, class_name: str = "", hook: str = "") -> None:
        child, self._connection = start_child(["-B", "-u", str(_HOST)])
        self._end = weakref.finalize(self, _end, child, self._connection)
        self.error, self.started = self._exchange((path, source, class_name, hook), START_S)

    def __call__(self, epoch: dict[str, Any]) -> Any:
        if not self.error:
            self.error, value = self._exchange(epoch, ANSWER_S)
        if self.error:
            raise PluginError(self.error)
        return value

    def _exchange(self, request: object, limit_s: float) -> tuple[str, Any]:
        error, value = f"it gave no answer within {limit_s:g} s", None
        try:
            self._connection.send(request)
            if self._connection.poll(limit_s):
                error, value = self._connection.recv()
        except (OSError, EOFError):
            error = "its process ended"
        except Exception as unreadable:  # such as an instance of a class that only the plug-in's file defines
            error = f"its answer cannot be read: {unreadable}"
        if error:
            self._end()
        return " ".join(error.split())[:300], value


def _end(child: "subprocess.Popen[bytes]", connection: Connection) -> None:
    connection.close()
    with suppress(subprocess.TimeoutExpired):
        child.wait(0.5)  # a working plug-in now ends by itself, and flushes its files
    child.kill()
    child.wait()
