"""Delivery through Apprise. Each URL has a thread, so a dead server delays neither the station nor another URL."""

import logging
import os
import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

from airborne_client.aircraft import Aircraft
from gbas_core.errors import InputError
from gbas_formats.secret_files import read_secret, variable_name
from gbas_formats.text import printable
from gbas_runtime.notifications import Notifications
from lgf_service.site import Site
from testbed.status.notices import Notice

_log = logging.getLogger(__name__)

BURST, REFILL_S = 12, 300.0  # a token bucket: its size, and the time to refill one token
RETRY_S, _LONGEST_RETRY_S = 15.0, 900.0
_KEPT_NOTICES = 40
_MAX_URLS = 16


class Sender:
    """Sends to one URL, with a rate limit and retries. Notices that had to wait are sent together in one message."""

    def __init__(self, server: Any, name: str, service_title: str) -> None:
        self.name = name
        self._server, self._service_title = server, service_title
        self._waiting: deque[Notice] = deque()
        self._dropped = 0
        self._changed = threading.Condition()
        self._closing = False
        self._thread = threading.Thread(target=self._keep_sending, name="notifications", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def post(self, notices: Sequence[Notice]) -> None:
        with self._changed:
            self._waiting.extend(notices)
            while len(self._waiting) > _KEPT_NOTICES:
                self._waiting.popleft()
                self._dropped += 1
            self._changed.notify()

    def close(self) -> None:
        """Waiting notices get one more attempt."""
        with self._changed:
            self._closing = True
            self._changed.notify()

    def join(self, until_s: float) -> None:
        self._thread.join(max(until_s - time.monotonic(), 0.0))

    def send(self, notices: Sequence[Notice], dropped: int = 0) -> bool:
        lines = [notices[0].body] if len(notices) == 1 else [f"{one.title}: {one.body}" for one in notices]
        lines += [f"{dropped} earlier notices could not be sent."] if dropped else []
        title = ", ".join(one.title for one in notices) if len(notices) <= 3 else f"{len(notices)} notices"
        return bool(
            self._server.notify(
                title=printable(f"{self._service_title}: {title}"),
                body="\n".join(map(printable, "\n".join(lines).splitlines())),
                body_format="text",
                notify_type="warning" if any(one.urgent for one in notices) else "info",
            )
        )

    def _keep_sending(self) -> None:
        bucket_full_s, retry_s, last_try = 0.0, 0.0, False
        while not last_try:
            with self._changed:
                self._changed.wait_for(lambda: self._closing, retry_s)
                self._changed.wait_for(lambda: self._closing, bucket_full_s - (BURST - 1) * REFILL_S - time.monotonic())
                self._changed.wait_for(lambda: self._closing or self._waiting)
                notices, dropped, last_try = list(self._waiting), self._dropped, self._closing
                self._waiting, self._dropped = deque(), 0
            if not notices:
                continue
            if self.send(notices, dropped):
                bucket_full_s = max(bucket_full_s, time.monotonic()) + REFILL_S
                if retry_s:
                    _log.info("Notifications reach %s again.", self.name)
                retry_s = 0.0
                continue
            if not retry_s:
                _log.warning("A notification to %s failed, and is tried again. Check the URL and server.", self.name)
            retry_s = min(2 * retry_s or RETRY_S, _LONGEST_RETRY_S)
            with self._changed:
                later, self._waiting = self._waiting, deque(notices)
                self._dropped += dropped
                self.post(later)


def make_senders(file: Site | Aircraft, settings: Notifications) -> list[Sender]:
    """A sender for each URL. No error quotes a URL, because it is the secret."""
    try:
        import apprise
    except ImportError:
        raise InputError(
            f"{file.path}: [notifications] needs Apprise. In the project's clone, run: pip install '.[notify]'"
        ) from None
    for name in ("apprise", "urllib3", "requests_oauthlib", "oauthlib"):  # they quote URLs and servers' answers
        logging.getLogger(name).propagate = False
        logging.getLogger(name).handlers[:] = [logging.NullHandler()]
    if settings.urls_file:
        origin = str(path := file.beside(settings.urls_file))
        text = read_secret(path, "list of notification URLs")
    else:
        origin, text = (
            f"the environment variable {variable_name(settings.urls_env)}",
            os.environ.get(settings.urls_env, ""),
        )
    lines = (line.partition(" #")[0] for line in text.splitlines() if not line.lstrip().startswith("#"))
    urls = list(dict.fromkeys(word.strip("\"',") for line in lines for word in line.split()))
    if not 1 <= len(urls) <= _MAX_URLS:
        raise InputError(
            f"{file.path}: {origin} holds {len(urls)} notification URLs. Put 1 to {_MAX_URLS} Apprise URLs there, "
            "with spaces or line ends between them."
        )
    found, title = [], f"GBAS {'station' if isinstance(file, Site) else 'aircraft'} {file.name}"
    for number, url in enumerate(urls, 1):
        server = apprise.Apprise(asset=apprise.AppriseAsset(async_mode=False))  # its own threads would hold up the exit
        if not server.add(url):
            raise InputError(
                f"{file.path}: URL {number} in {origin} is not one that Apprise takes. They look like "
                "ntfys://TOPIC or mailtos://USER:PASSWORD@HOST; a plain web hook is jsons://HOST/PATH."
            )
        found.append(Sender(server, f"URL {number} ({next(iter(server)).service_name})", title))
    return found
