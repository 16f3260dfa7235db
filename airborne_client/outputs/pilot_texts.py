"""What the pilot is told, and when. Ground stations read warnings aloud, so texts are few and a second apart."""

import math
from collections.abc import Hashable, Iterator
from typing import NamedTuple

from pymavlink.dialects.v20 import common

from airborne_client.outputs.mavlink_line import Message
from gbas_core.reasons import Caution, Reason
from gbas_formats.fix import Fix, rounded_up_m

_TEXT_BYTES = 50
_GAP_S = 1.0
_ALARM_REPEAT_S, _REPEAT_S, _CAUTION_REPEAT_S = 5.0, 30.0, 300.0
_OWN_FIX_GAP_S = 1.1  # a receiver may give its fix only once a second
_CRITICAL, _WARNING, _INFO = common.MAV_SEVERITY_CRITICAL, common.MAV_SEVERITY_WARNING, common.MAV_SEVERITY_INFO

_CAUTIONS = {
    Caution.NO_CROSS_CHECK: "one base, not cross-checked",
    Caution.SINGLE_FREQUENCY: "single frequency",
    Caution.COARSE_IONO_MONITOR: "coarse ionosphere monitor",
    Caution.COARSE_SURVEY: "bound is relative to the mark",
}


class _Text(NamedTuple):
    topic: Hashable
    state: Hashable  # a change of it is news
    severity: int
    words: str
    repeat_s: float = _REPEAT_S


class PilotTexts:
    def __init__(self, feeds_gps: bool) -> None:
        self._feeds_gps = feeds_gps
        self._checks = False
        self._told: dict[Hashable, tuple[Hashable, float]] = {}  # by topic: the state, and when
        self._last_s = self._own_fix_s = -math.inf

    def messages(self, fix: Fix, now_s: float) -> list[Message]:
        """The gravest text that is due, with cautions last. Only a new alarm and the service's end do not wait."""
        for text in sorted(self._texts(fix, now_s), key=lambda text: (isinstance(text.topic, Caution), text.severity)):
            state, told_s = self._told.get(text.topic, (None, -math.inf))
            is_news = state != text.state
            if is_news or now_s - told_s >= text.repeat_s:
                urgent = is_news and (text.severity == _CRITICAL or fix.reason is None)
                if not urgent and now_s - self._last_s < _GAP_S:
                    break
                self._told[text.topic], self._last_s = (text.state, now_s), now_s
                return [common.MAVLink_statustext_message(text.severity, f"GBAS {text.words}".encode()[:_TEXT_BYTES])]
        return []

    def _texts(self, fix: Fix, now_s: float) -> Iterator[_Text]:
        self._checks |= fix.check is not None
        if self._feeds_gps or not self._checks:
            yield self._service(fix)
        if fix.check_reason != Reason.NO_OWN_FIX:
            self._own_fix_s = now_s
        # While we are the GPS, the text above has already said that there is no service.
        told_above = self._feeds_gps and not fix.has_position and fix.check_reason != Reason.WRONG_FIX
        if self._checks and not told_above and not 0 < now_s - self._own_fix_s < _OWN_FIX_GAP_S:
            yield _own_fix(fix)
        if fix.has_position:
            for caution in fix.cautions:
                words = _CAUTIONS.get(caution, str(caution.name).lower().replace("_", " "))
                yield _Text(caution, True, _WARNING, f"caution: {words}", _CAUTION_REPEAT_S)

    def _service(self, fix: Fix) -> _Text:
        if fix.has_position:
            state = fix.mode, fix.estimator, fix.integers > 0
            method = f"{fix.integers} fixed" if fix.integers else fix.estimator
            return _Text("service", state, _INFO, f"{fix.mode} {method} {_levels(fix.vpl_m, fix.lpl_m)}")
        lacking = "fix" if self._feeds_gps else "service"
        return _Text("service", _label(fix.reason), _WARNING, f"no {lacking}: {_label(fix.reason)}")


def _own_fix(fix: Fix) -> _Text:
    check, reason = fix.check, fix.check_reason
    if check and reason == Reason.WRONG_FIX:
        apart_m = math.hypot(check.vertical_separation_m[-1], check.lateral_separation_m[-1])
        words = "WRONG RTK FIX" + f": {apart_m:.1f} m off" * math.isfinite(apart_m)
        return _Text("check", reason, _CRITICAL, words, _ALARM_REPEAT_S)
    if check and math.isfinite(fix.checked_levels_m[0]):
        fixed = bool(check.fixed[-1])
        severity, words = (_INFO, "ok") if reason == Reason.OK else (_WARNING, "over limit")
        words = f"GPS {words if fixed else f'{words}, unfixed'} {_levels(*fix.checked_levels_m)}"
        return _Text("check", (severity, fixed), severity, words)
    return _Text("check", _label(reason), _WARNING, f"GPS unchecked: {_label(reason)}")


def _levels(vpl_m: float, lpl_m: float) -> str:
    return f"VPL {rounded_up_m(vpl_m):.2f} LPL {rounded_up_m(lpl_m):.2f} m"


def _label(reason: Reason | None) -> str:
    return "stopped" if reason is None else reason.label
