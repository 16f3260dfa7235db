"""The embedded broker's one account. amqtt's own plugin wants a file of hashes, and this password is in memory."""

import asyncio
import hmac
from dataclasses import dataclass, field

from amqtt.plugins.base import BaseAuthPlugin
from amqtt.session import Session

_REFUSED_S = 0.5  # by then the broker has sent its refusal


class OneAccount(BaseAuthPlugin):  # type: ignore[misc]
    @dataclass
    class Config:
        username: str = ""
        password: str = field(default="", repr=False)

    async def authenticate(self, *, session: Session) -> bool:
        given = {"username": session.username, "password": session.password}
        matches = [
            hmac.compare_digest((text or "").encode(), self._get_config_option(name).encode())
            for name, text in given.items()
        ]
        if not all(matches):
            asyncio.get_running_loop().call_later(_REFUSED_S, _let_expire, session)
        return all(matches)


def _let_expire(session: Session) -> None:
    """amqtt counts a client as connected even after refusing it, and forgets only clean sessions that are not."""
    session.clean_session = True
    if session.transitions.is_connected():
        session.transitions.disconnect()
