"""The receiver's own spoofing flag, from SEC-SIG or NAV-STATUS."""

import math

from gbas_formats.decoding.facts import FileFacts

NAV_STATUS, SEC_SIG = b"\x01\x03", b"\x27\x09"
# The detector may fire for only one epoch, as a spoofer takes over. The hold spans two epochs of the slowest stream,
# so that the flag still reaches the engines where epochs are thinned out or lost.
HOLD_S = 60.0

_STATES = ("unknown", "ok", "indicated", "affirmed")
_INDICATED = _STATES.index("indicated")
SPOOFED = f"The receiver reports spoofing. There is no service while it does, and for {HOLD_S:g} s afterwards."


class SpoofingFlag:
    """Give it a stream's status messages and epochs in the order in which they come."""

    def __init__(self, facts: FileFacts) -> None:
        self._facts = facts
        self._latest: dict[bytes, int] = {}  # by kind of message
        self._raised = False  # by any message since the last epoch
        self._flagged_s = -math.inf

    @property
    def state(self) -> str:
        return _STATES[max(self._latest.values(), default=0)]

    def read(self, frame: bytes) -> None:
        if (state := _state_in(frame[2:4], frame[6:-2])) is not None:
            self._latest[frame[2:4]] = min(state, len(_STATES) - 1)
            self._raised |= state >= _INDICATED

    def covers(self, time_s: float) -> bool:
        """Whether the epoch with this time tag must not be used."""
        if self._raised:
            self._flagged_s, self._raised = time_s, max(self._latest.values()) >= _INDICATED
            self._facts.remark(SPOOFED)
        return abs(time_s - self._flagged_s) <= HOLD_S


def _state_in(kind: bytes, payload: bytes) -> int | None:
    """An index into `_STATES`, or None for any other message. In SEC-SIG, the bit below it enables the detector."""
    if kind == NAV_STATUS and len(payload) == 16:
        return payload[7] >> 3 & 0b11
    if kind != SEC_SIG or len(payload) < (12 if payload[:1] == b"\x01" else 4):
        return None
    bits = payload[8] if payload[0] == 1 else payload[1] >> 3
    return (bits >> 1 & 0b111) * (bits & 1)
