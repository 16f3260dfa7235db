"""The demo as it is told in the terminal, and in short on the page."""

import textwrap
from collections import Counter

from rich.console import Console
from rich.text import Text

from gbas_core.approach import Approach
from gbas_core.gps_time import TAG_TOLERANCE_S, to_utc
from protocol.messages import CorrectionsMessage, EventEntry, EventsMessage, Message, SolutionMessage
from protocol.messages.judging import is_misleading, why_unusable
from testbed.dashboard import wording
from testbed.dashboard.landings import LandingWatch
from testbed.status.wording import metres

_STYLES = {"good": "green", "caution": "yellow", "bad": "red", "switch": "bold cyan"}
_MARKS_M = {2500.0: "On final approach", 0.0: "Over the threshold"}
_ON_FINAL_HEIGHT_M = 200.0
_INDENT = " " * 10
_CHAPTERS_KEPT = 10
_TOLD_IN_A_ROW = 3  # a storm excludes every satellite, at both ends
_ROW_ENDS_S = 60.0
_STEADY_S = 5.0  # a VPL that hovers at the limit is no news each time


class Story:
    """Follows the station and the aircraft `hero`."""

    def __init__(self, console: Console, start_s: float, hero: str, approach: Approach | None) -> None:
        self._console, self._hero, self._approach = console, hero, approach
        self._landings = LandingWatch()
        self.chapters: list[str] = []  # the lines that the page's events do not tell
        self._time_s = start_s
        self._corrected = self._fixed = False
        self._last: SolutionMessage | None = None
        self._epochs: Counter[str] = Counter()  # by mode, from the first available one on; "" for unavailable
        self._misleading = 0
        self._worst_share = 0.0
        self._rows: dict[tuple[str, str, str], tuple[int, float]] = {}  # like events: how many, and the last one's time
        self._dfree_fits: bool | None = None  # as last told; None until its VPL has been within the limit
        self._dfree_as_told_s = start_s

    def say(self, text: str, level: str = "", chapter: bool = True) -> None:
        clock = f"{to_utc(self._time_s + TAG_TOLERANCE_S):%H:%M:%S}"
        if chapter:
            self.chapters = [*self.chapters[-_CHAPTERS_KEPT:], f"{clock} {text}"]
        if self._console.is_terminal:
            text = f"\n{_INDENT}".join(textwrap.wrap(text, max(20, self._console.width - len(_INDENT))))
        line = Text.assemble((f"{clock}  ", "dim"), (text, _STYLES.get(level, "")))
        self._console.print(line, soft_wrap=True)

    def hear(self, sender: str, message: Message) -> None:
        if isinstance(message, CorrectionsMessage):
            self._time_s = message.time_s
            if not self._corrected and not why_unusable(message):
                self._corrected = True
                self.say("The station has decoded its first ephemerides, and broadcasts corrections.")
        elif isinstance(message, EventsMessage):
            for event in wording.merged(message.events):
                if self._is_news(event):
                    self._tell(sender, event)
        elif isinstance(message, SolutionMessage) and sender == self._hero:
            self._time_s = message.time_s
            self._count(message)
            if message.available and message.integers and not self._fixed:
                self._fixed = True
                self.say(f"{sender}: Integer fixing has begun: {_state(message)}.", "good")
            self._watch_dfree(message)
            self._follow(message)
            self._last = message

    def __rich__(self) -> Text:
        """The line that stays at the bottom of a terminal."""
        return Text(f"{_INDENT}{_state(self._last) if self._last else 'Setting up the receivers'}", "bold")

    def sum_up(self) -> None:
        if not self._epochs:
            self.say("The service was never available.", "bad")
            return
        modes = ", ".join(f"{count} on {wording.mode_name(mode)}" for mode, count in self._epochs.items() if mode)
        self.say(f"Epochs since the first available one: {modes}, {self._epochs['']} unavailable.")
        self.say(
            f"The vertical error reached {self._worst_share:.0%} of the VPL. Misleading epochs: {self._misleading}.",
            "bad" if self._misleading else "good",
        )

    def _is_news(self, event: EventEntry) -> bool:
        """The dashboard has them all. Here, a front's echoes in each receiver and in an unused mode are left out."""
        unused = event.action == "excluded" and event.detail == "SFCS" and self._last and self._last.mode != "sfcs"
        echo = event.reason == "iono_rate_ground" and event.receiver
        return not (unused or echo or wording.event_level(event) == "plain")

    def _tell(self, sender: str, event: EventEntry) -> None:
        kind = sender, event.action, event.reason
        count, last_s = self._rows.get(kind, (0, event.time_s))
        count = count + 1 if event.satellite and event.time_s - last_s < _ROW_ENDS_S else 1
        self._rows[kind] = count, event.time_s
        if count <= _TOLD_IN_A_ROW:
            title, cause = wording.event_title(event), wording.event_cause(event)
            self.say(
                f"{sender}: {title}{cause and ': '}{cause}.", wording.event_level(event), event.action == "switched"
            )
        elif count == _TOLD_IN_A_ROW + 1:
            self.say(f"{sender}: More satellites follow. The dashboard lists them.", wording.event_level(event), False)

    def _watch_dfree(self, solution: SolutionMessage) -> None:
        """No event marks the loss of a mode that the aircraft has already left."""
        fits = _dfree_fits(solution)
        if fits and (self._dfree_fits is None or solution.mode == "dfree"):
            self._dfree_fits = True
        if self._dfree_fits in (fits, None) or not (solution.available and solution.mode == "ifree"):
            self._dfree_as_told_s = solution.time_s
        elif solution.time_s - self._dfree_as_told_s >= _STEADY_S:
            self._dfree_fits, self._dfree_as_told_s = fits, solution.time_s
            news = "is within the limit again" if fits else "is lost"
            flown = f"The aircraft flies on {_state(solution)}"
            self.say(f"{self._hero}: DFree {news} ({_dfree(solution)}). {flown}.", "good" if fits else "bad")

    def _count(self, solution: SolutionMessage) -> None:
        if solution.available or self._epochs:
            self._epochs[solution.mode if solution.available else ""] += 1
        self._misleading += is_misleading(solution)
        if solution.available and solution.error_enu_m and solution.vpl_m:
            self._worst_share = max(self._worst_share, abs(solution.error_enu_m[2] or 0) / solution.vpl_m)

    def _follow(self, solution: SolutionMessage) -> None:
        was_airborne = self._landings.airborne
        if landing := self._landings.add(solution, self._approach):
            self._tell_place(landing.title, landing.solution, landing.level)
        elif self._approach and self._approach.to_pad:
            if self._landings.airborne and not was_airborne:
                self._tell_place("In the air", solution)
        else:
            self._follow_to_runway(solution)

    def _follow_to_runway(self, solution: SolutionMessage) -> None:
        before, now = self._last and self._last.deviations, solution.deviations
        if not (before and now) or before.to_threshold_m is None or now.to_threshold_m is None:
            return
        if (now.height_m or 0) < _ON_FINAL_HEIGHT_M:
            for mark_m, place in _MARKS_M.items():
                if before.to_threshold_m > mark_m >= now.to_threshold_m:
                    self._tell_place(place, solution)

    def _tell_place(self, place: str, solution: SolutionMessage, level: str = "") -> None:
        lost = f" DFree is still lost ({_dfree(solution)})." if self._is_dfree_lost(solution) else ""
        self.say(f"{self._hero}: {place}: {_state(solution)}.{lost}", level)

    def _is_dfree_lost(self, solution: SolutionMessage) -> bool:
        return self._dfree_fits is False and not _dfree_fits(solution)


def _dfree_fits(solution: SolutionMessage) -> bool:
    vpl_m = solution.vpl_by_mode_m.get("dfree")
    return vpl_m is not None and solution.val_m is not None and vpl_m <= solution.val_m


def _dfree(solution: SolutionMessage) -> str:
    vpl_m = solution.vpl_by_mode_m.get("dfree")
    return "no protected position" if vpl_m is None else f"VPL {metres(vpl_m)}"


def _state(solution: SolutionMessage) -> str:
    if solution.vpl_m is None:
        return "no protected position"
    error = f", error {metres(abs(solution.error_enu_m[2] or 0))}" if solution.error_enu_m else ""
    bound = f"{wording.method(solution)}, VPL {metres(solution.vpl_m)} of {metres(solution.val_m, 1)}{error}"
    return bound if solution.available else f"unavailable, {bound}"
