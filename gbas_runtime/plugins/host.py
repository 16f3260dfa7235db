"""The script in which a plug-in runs. It imports nothing of ours, so it starts in milliseconds.

Requests come over the connection whose handle is its argument. Each answer is (error, value).
"""

import math
import signal
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress
from multiprocessing import connection
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

_HOOKS = ("ground_monitor", "air_monitor", "choose_mode")
_DECLARED = ("name", "modes", "unit", "wait_s", "floor")


def describe(module: ModuleType) -> list[dict[str, Any]]:
    """Each hook of each public class that the file defines."""
    return [
        {"class": name, "hook": hook} | {key: getattr(kind, key) for key in _DECLARED if hasattr(kind, key)}
        for name, kind in vars(module).items()
        if isinstance(kind, type) and kind.__module__ == module.__name__ and not name.startswith("_")
        for hook in _HOOKS
        if hasattr(kind, hook)
    ]


def monitor(method: Callable[[Any], Any], epoch: dict[str, Any]) -> list[tuple[float, float]]:
    """A statistic and a threshold for each channel."""
    channels = [SimpleNamespace(**channel) for channel in epoch.pop("channels")]
    figures = dict.fromkeys(map(id, channels), (math.nan, math.nan))
    waiting = set(figures)
    for finding in method(SimpleNamespace(channels=list(channels), **epoch)) or ():
        if not (isinstance(finding, tuple | list) and len(finding) == 3 and id(finding[0]) in waiting):
            raise ValueError(
                "a monitor yields (channel, statistic, threshold), at most once for each of epoch.channels"
            )
        waiting.remove(id(finding[0]))
        figures[id(finding[0])] = float(finding[1]), float(finding[2])
    return list(figures.values())


def rule(method: Callable[[Any], Any], epoch: dict[str, Any]) -> str | None:
    mode = method(SimpleNamespace(**epoch))
    if mode not in (None, "sfcs", "dfree", "ifree"):
        raise ValueError(f'a rule returns "sfcs", "dfree", "ifree" or None, not {mode!r}')
    return None if mode is None else str(mode)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the service handles Ctrl-C
    service = getattr(connection, "PipeConnection", connection.Connection)(int(sys.argv.pop()))

    def answer(error: str, value: object = None) -> None:
        service.send((error, value))

    def requests() -> Iterator[Any]:
        with suppress(EOFError, ConnectionError):  # the service has ended
            while True:
                yield service.recv()

    path, source, class_name, hook = service.recv()
    try:
        module = sys.modules["gbas_plugin"] = ModuleType("gbas_plugin")
        module.__file__ = path
        sys.path.append(str(Path(path).parent))
        exec(compile(source, path, "exec"), vars(module))
        if not class_name:
            return answer("", describe(module))
        method = getattr(getattr(module, class_name)(), hook)
        answer("")
        for epoch in requests():
            answer("", (rule if hook == "choose_mode" else monitor)(method, epoch))
    except BrokenPipeError:
        pass
    except BaseException as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == path]
        answer(f"{type(error).__name__}: {error}" + (f" ({Path(path).name}, line {lines[-1]})" if lines else ""))


if __name__ == "__main__":
    main()
