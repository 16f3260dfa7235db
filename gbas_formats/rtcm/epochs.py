"""Joins MSM into epochs, in whatever order a station sends an epoch's messages."""

from gbas_formats.decoding.epoch_order import EpochOrder
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.rtcm import msm

_MAX_EPOCH_MESSAGES = 32
_MAX_LAG_S = 5.0

Kind = tuple[int, int, int]  # a message's number, satellites and signals


class EpochJoiner:
    def __init__(self, facts: FileFacts) -> None:
        self.order: EpochOrder[list[msm.Msm]] = EpochOrder(facts)
        self._facts = facts
        self._open: dict[float, list[msm.Msm]] = {}
        self._kinds: dict[float, set[Kind]] = {}  # of the recent epochs
        self._lag_s: float | None = None  # how long messages trail; None while the flag of an epoch's last one holds

    def add(self, message: msm.Msm, kind: Kind, time_s: float) -> None:
        if time_s not in self._kinds:
            self._kinds = {at_s: kinds for at_s, kinds in self._kinds.items() if abs(at_s - time_s) <= _MAX_LAG_S}
        kinds = self._kinds.setdefault(time_s, set())
        trails = bool(kinds) and time_s not in self._open and kind not in kinds
        if len(kinds) < _MAX_EPOCH_MESSAGES:
            kinds.add(kind)
        if trails:
            self._lag_s = max(self._lag_s or 0.0, max(self._kinds) - time_s)
            self._facts.left_out["RTCM messages that came after the end of their epoch"] += 1
            return
        if time_s not in self._open:
            self._close([at_s for at_s in self._open if abs(at_s - time_s) > (self._lag_s or 0.0) + 1e-4])
        if len(epoch := self._open.setdefault(time_s, [])) < _MAX_EPOCH_MESSAGES:
            epoch.append(message)

    def is_open(self, time_s: float) -> bool:
        return any(abs(at_s - time_s) < 1e-4 for at_s in self._open)

    def hear_last_flag(self) -> None:
        if self._lag_s is None:
            self._close(list(self._open))

    def finish(self) -> None:
        self._close(list(self._open))
        self.order.finish()

    def _close(self, times_s: list[float]) -> None:
        for time_s in sorted(times_s):
            self.order.add(time_s, self._open.pop(time_s))
