"""The page, its updates and its buttons."""

import asyncio
import ipaddress
import json
import math
import secrets
import socket
from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import asdict
from importlib.resources import files
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from gbas_formats.typed_values import host_and_port
from gbas_runtime.web import PortTakenError, listening
from protocol.mqtt.broker import LOCALHOST
from testbed.dashboard.board import Board
from testbed.dashboard.event_log import EventLog
from testbed.dashboard.feeds import MAX_STATIONS, Feed
from testbed.dashboard.history import RecentRows, next_number
from testbed.dashboard.past import past_view
from testbed.dashboard.views import chosen_aircraft, page_view, station_summary
from testbed.dashboard.wording import in_natural_order

USUAL_PORT = 8080
MAX_STREAMS = 50
_UPDATE_S = 0.5
_NO_HISTORY = (
    "There is no history here. Give the dashboard a site file that records, or the station's own recording. "
    "An aircraft with its own base keeps none."
)

# Our own table: Windows takes these from its registry, where JavaScript is often plain text.
_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css", "svg": "image/svg+xml", "txt": "text/plain"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def _is_our_name(host: str) -> bool:
    """Another site can point its own name at this machine and so pass for our origin (DNS rebinding).

    Addresses, bare names and .local names cannot be registered by a stranger, so only those are served.
    """
    with suppress(ValueError):
        ipaddress.ip_address(host)
        return True
    return "." not in host or host.endswith((".local", ".localhost")) or host == socket.gethostname().lower()


@web.middleware
async def _own_names_only(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        host = request.url.host or ""
    except ValueError:
        raise web.HTTPBadRequest(text="The Host header is malformed.\n") from None
    if not _is_our_name(host):
        raise web.HTTPForbidden(text="Open the dashboard by its address, its bare host name or its .local name.\n")
    return await handler(request)


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


class _Routes:
    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._token = secrets.token_urlsafe()  # only a page that can read our updates learns it
        self._start = secrets.token_hex(4)  # row numbers mean nothing to another dashboard
        self._streams = 0
        self._reading = asyncio.Lock()
        self._files = {item.name: item.read_bytes() for item in (files(__package__) / "static").iterdir()}

    async def file(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._files:
            raise web.HTTPNotFound
        return web.Response(body=self._files[name], content_type=_TYPES[name.rpartition(".")[2]], charset="utf-8")

    async def health(self, request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    def _check_token(self, request: web.Request) -> None:
        if not secrets.compare_digest(
            request.headers.get("X-Token", "").encode(errors="replace"), self._token.encode()
        ):
            raise web.HTTPForbidden(text="Only the dashboard's own page may press its buttons.\n")

    async def seek(self, request: web.Request) -> web.Response:
        self._check_token(request)
        if self._feed.scrubber() is None:
            raise web.HTTPNotFound
        with suppress(ValueError):
            if math.isfinite(position_s := float(request.query.get("position_s", ""))):
                self._feed.seek(position_s)
                return web.Response(status=204)
        raise web.HTTPBadRequest(text="Give position_s, in seconds from the recording's start.\n")

    async def press(self, request: web.Request) -> web.Response:
        self._check_token(request)
        aircraft = chosen_aircraft(self._feed.board, request.query.get("aircraft"))
        button = self._feed.buttons(aircraft).get(request.match_info["name"])
        if button is None:
            raise web.HTTPNotFound
        if not button.enabled:
            raise web.HTTPConflict(text="That button cannot be pressed just now.\n")
        button.press()
        return web.Response(status=204)

    async def update(self, request: web.Request) -> web.Response:
        """The page asks for each update. A stream would hold one of the six connections that a browser allows."""
        return web.json_response(self._update(request.query, request.query.get("known", "")))

    async def history(self, request: web.Request) -> web.Response:
        days, path = request.query.get("days", "1"), self._history_file()
        if path is None:
            raise web.HTTPNotFound(text=f"{_NO_HISTORY}\n")
        if not (days.isdecimal() and len(days) <= 4 and int(days)):
            raise web.HTTPBadRequest(text="Give days as a whole number from 1 to 9999.\n")
        async with self._reading:  # the station shares this machine
            return web.json_response(await asyncio.to_thread(past_view, path, int(days)))

    def _history_file(self) -> Path | None:
        path = self._feed.history_file
        return path if path and path.is_file() else None

    async def stream(self, request: web.Request) -> web.StreamResponse:
        """Each update is made when the one before has left, so a slow reader queues nothing and never sees old news."""
        if self._streams >= MAX_STREAMS:
            raise web.HTTPServiceUnavailable(text=f"{MAX_STREAMS} streams are open already. Close one.\n")
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"})
        self._streams += 1
        try:
            await response.prepare(request)
            known = ""
            while True:
                update = self._update(request.query, known)
                known = update["known"]
                await response.write(f"data: {json.dumps(update, separators=(',', ':'))}\n\n".encode())
                await asyncio.sleep(_UPDATE_S)
        except ConnectionError:
            return response
        finally:
            self._streams -= 1

    def _board(self, station: str | None) -> Board:
        """A station that is not heard is not replaced by another."""
        if not station or station == self._feed.board.name:
            return self._feed.board
        return self._feed.others().get(station) or Board(station)

    def _stations(self) -> list[dict[str, Any]]:
        feed, others = self._feed, self._feed.others()
        boards = [feed.board, *(others[name] for name in in_natural_order(others))]
        return [station_summary(one, feed.clock_s(), feed.problem()) for one in boards if one.name is not None]

    def _why_no_history(self, board: Board) -> str:
        if board is not self._feed.board:
            return "A station's history is kept on its own computer. Give its site file to a dashboard there."
        if self._feed.history_file is None:
            return _NO_HISTORY
        return "" if self._history_file() else "The station has yet to write its history."

    def _update(self, query: Mapping[str, str], known: str) -> dict[str, Any]:
        """`known` comes from the update before, and says which lists of rows the page holds, and how far."""
        feed, board = self._feed, self._board(query.get("station"))
        update = page_view(board, feed.clock_s(), feed.problem(), query.get("aircraft"))
        chosen = update["aircraft"] and update["aircraft"]["name"]
        lists: dict[str, RecentRows | EventLog] = {
            "iono": board.iono,
            "events": board.events,
            "flight": board.aircraft[chosen].history if chosen else RecentRows(1),
        }
        number, *held = known.split(".")
        sent = int(number) if self._start in held and number.isdecimal() and len(number) < 20 else 0
        buttons = [
            {"name": name, "label": one.label, "hint": one.hint, "enabled": one.enabled}
            for name, one in feed.buttons(chosen).items()
        ]
        scrubber = feed.scrubber()
        return update | {
            "history": {name: rows.since(sent if str(rows.begun) in held else 0) for name, rows in lists.items()},
            "known": ".".join(map(str, (next_number(), self._start, *(rows.begun for rows in lists.values())))),
            "caption": feed.caption(board),
            "story": feed.story(),
            "stations": self._stations(),
            "station_limit": MAX_STATIONS if feed.is_crowded() else None,
            "has_history": not (why := self._why_no_history(board)),
            "why_no_history": why,
            "buttons": buttons,
            "scrubber": scrubber and asdict(scrubber),
            "token": self._token,
        }


def _application(feed: Feed) -> web.Application:
    routes = _Routes(feed)
    app = web.Application(middlewares=[_own_names_only], client_max_size=1024)
    app.on_response_prepare.append(_add_headers)
    app.add_routes(
        [
            web.get("/", routes.file),
            web.get("/static/{name}", routes.file),
            web.get("/update", routes.update),
            web.get("/stream", routes.stream, allow_head=False),
            web.get("/history", routes.history),
            web.get("/healthz", routes.health),
            web.post("/buttons/{name}", routes.press),
            web.post("/seek", routes.seek),
        ]
    )
    return app


@asynccontextmanager
async def serving(feed: Feed, listen: str = LOCALHOST, port: int | None = None) -> AsyncIterator[str]:
    """Serve the page and give its address. Without a port: the usual one, or else a free one."""
    remedy = "Give another --port or --listen."
    async with AsyncExitStack() as stack:
        try:
            wanted = USUAL_PORT if port is None else port
            bound = await stack.enter_async_context(listening(_application(feed), listen, wanted, remedy))
        except PortTakenError:
            if port is not None:
                raise
            bound = await stack.enter_async_context(listening(_application(feed), listen, 0, remedy))
        yield f"http://{host_and_port(LOCALHOST if listen in ('0.0.0.0', '::') else listen, bound)}/"
