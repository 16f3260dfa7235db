"""The RTCM 3 frames that a ground station relays as GPS_RTCM_DATA, taken from the autopilot's MAVLink connection."""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gbas_formats.measurements.framing import Framer
from gbas_formats.navbits.crc import MAX_BYTES
from hw.links.pipes import Link, LinkError

MAVLINK = "mavlink"  # the address that stands for this link in an aircraft file
_SEQUENCES = 32
_REMEMBERED_FRAGMENTS = 32  # five of the longest frames, and no more than one round of the sequence numbers
_UNREAD_FRAMES = 4096


@dataclass(frozen=True, slots=True)
class Fragment:
    """The contents of one GPS_RTCM_DATA message."""

    sender: tuple[int, int]  # its system and component
    flags: int
    data: bytes

    def place(self, near: "Fragment") -> tuple[int, int]:
        """Where it stands in the sender's order. Sequence numbers wrap round, so they count from a nearby one."""
        messages_on = ((self.flags >> 3) - (near.flags >> 3) + _SEQUENCES // 2) % _SEQUENCES
        return messages_on, self.flags >> 1 & 3 if self.flags & 1 else 0


class Reassembler:
    """Gives each frame as soon as the last of its bytes has arrived, and never waits for a fragment that is missing.

    Ground stations differ in where they cut the stream, in how they end a message, and in whether they number their
    fragments at all. So a frame's own length and checksum decide, and both the order of arrival and the order of the
    numbers are tried. A lost fragment costs only the frames that had bytes in it.
    """

    def __init__(self) -> None:
        self._recent: deque[Fragment] = deque(maxlen=_REMEMBERED_FRAGMENTS)
        self._given: deque[list[bytes]] = deque(maxlen=_REMEMBERED_FRAGMENTS)  # for each of those

    def add(self, new: Fragment) -> list[bytes]:
        if not new.data or new in self._recent:
            return []
        self._recent.append(new)
        arrived = [one for one in self._recent if one.sender == new.sender]
        by_place = {one.place(new): one for one in arrived}
        numbered = [by_place[place] for place in sorted(by_place)]
        found = max(_frames_through(new, numbered), _frames_through(new, arrived), key=len)
        # A frame that lacked only a byte may have been completed before, by the same byte in another fragment.
        frames = [frame for frame in found if not any(frame in given for given in self._given)]
        self._given.append(frames)
        return frames


def _frames_through(new: Fragment, fragments: Sequence[Fragment]) -> list[bytes]:
    """The frames that have bytes in the new fragment."""
    at = fragments.index(new)
    before = b"".join(one.data for one in fragments[:at])[-MAX_BYTES:]
    stream = before + new.data + b"".join(one.data for one in fragments[at + 1 :])[:MAX_BYTES]
    frames, end = [], 0
    for frame in Framer().feed(stream):
        start = stream.index(frame, end)
        end = start + len(frame)
        if start < len(before) + len(new.data) and end > len(before):
            frames.append(frame)
    return frames


class RtcmRelay(Link):
    """It has no connection of its own: the MAVLink outputs keep theirs open, and pass on what they hear."""

    address = MAVLINK
    writable = False

    def __init__(self) -> None:
        self._reassembler = Reassembler()  # one for all connections, which may each bring the same fragments
        self._frames: deque[bytes] = deque(maxlen=_UNREAD_FRAMES)
        self._news = asyncio.Event()

    def listener(self) -> Callable[[bytes], None]:
        """Takes the bytes of one connection, MAVLink 1 or 2. Call it in the event loop that reads this link."""
        from pymavlink.dialects.v20 import common  # it is slow to import

        parser = common.MAVLink(None)
        parser.robust_parsing = True

        def hear(data: bytes) -> None:
            for message in parser.parse_buffer(data) or ():
                if message.get_type() == "GPS_RTCM_DATA":
                    sender = message.get_srcSystem(), message.get_srcComponent()
                    fragment = Fragment(sender, message.flags, bytes(message.data[: message.len]))
                    self._frames.extend(self._reassembler.add(fragment))
            if self._frames:
                self._news.set()

        return hear

    async def open(self) -> None:
        pass

    async def read(self) -> bytes:
        await self._news.wait()
        self._news.clear()
        data = b"".join(self._frames)
        self._frames.clear()
        return data

    def lost(self) -> LinkError:
        return LinkError("no GPS_RTCM_DATA arrives", "Check that the ground station sends it to this autopilot.")
