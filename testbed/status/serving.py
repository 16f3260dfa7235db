"""Running a service from the command line until it ends or is stopped."""

import asyncio
import gc
import itertools
import logging
import signal
import sys
from collections.abc import Callable, Coroutine
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Any

from testbed.status.logs import LogFormat, logs_in_background, start_logs, status_log

if TYPE_CHECKING:
    from gbas_runtime.service import Service

_FULL_COLLECTION_EVERY = 60  # statuses


def run_until_stopped(work: Coroutine[Any, Any, object]) -> None:
    """Ctrl-C or SIGTERM cancels the work, which then shuts down cleanly. A second signal ends the process at once."""

    async def main() -> None:
        loop, task = asyncio.get_running_loop(), asyncio.ensure_future(work)
        numbers = (signal.SIGINT, signal.SIGTERM)

        def stop(*_: object) -> None:
            for number in numbers:
                signal.signal(number, signal.SIG_DFL)
            loop.call_soon_threadsafe(task.cancel)

        for number in numbers:
            signal.signal(number, stop)
        with suppress(asyncio.CancelledError):
            await task

    # The MQTT client needs add_reader, which Windows's default loop lacks.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(main())


def _garbage_collector() -> Callable[[object], None]:
    """Collects garbage at each status message, which falls between epochs, so that no collection delays an epoch."""
    from protocol.messages import ServiceStatus

    statuses = itertools.count(1)

    def observe(message: object) -> None:
        if isinstance(message, ServiceStatus):
            gc.collect(1 if next(statuses) % _FULL_COLLECTION_EVERY else 2)

    return observe


def serve(service: "Service", title: str, log: LogFormat) -> None:
    """Run with a status view on a terminal, and status lines elsewhere. Call `start_logs` first."""
    from testbed.status.lines import EventLogger, StatusLines

    service.listeners.append(EventLogger().observe)
    with ExitStack() as stack:
        if log == LogFormat.TEXT and sys.stdout.isatty():
            from testbed.status.view import StatusView

            view = stack.enter_context(StatusView(title))
            start_logs(log, view.log_handler() if sys.stderr.isatty() else None)
            service.listeners.append(view.observe)
        else:
            service.listeners.append(StatusLines().observe)
        for logger in (logging.root, status_log):
            stack.enter_context(logs_in_background(logger))
        gc.freeze()  # a full collection would otherwise walk every imported module, in the middle of some epoch
        service.listeners.append(_garbage_collector())
        run_until_stopped(service.run())
