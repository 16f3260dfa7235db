"""Whether what one connection delivers is current, and what the operator should be warned of. No clock is read here."""

import math
from collections.abc import Callable

from gbas_core.observations import Batch
from hw.sources.timing import Lateness, LineLoad
from hw.ublox import messages

FASTER_LINE = "Use USB or a higher baud rate, or switch other messages off."

_BUFFER_WARNING_S = 60.0
_BUSY_LINE, _FULL_LINE = 0.8, 0.95
_LOSS_MEMORY_S = 10.0
_SLOW_BAUD = 115_200  # below it, a full transmit buffer holds more than a second of data
_SPOOFING_REMEDY = "It gives no service meanwhile. Look for a repeater, a simulator or a jammer nearby."
_HEALTH_WARNINGS = {
    ("antenna", "open"): "The receiver finds no antenna. Check the antenna's cable.",
    ("antenna", "short"): "The antenna's cable is short-circuited. Check its connectors for water.",
    ("jamming", "warning"): "The receiver reports interference. Move USB 3 devices and radios away from the antenna.",
    ("jamming", "critical"): "The receiver is jammed. Find the transmitter, or move the antenna.",
    ("spoofing", "indicated"): f"The receiver suspects spoofing. {_SPOOFING_REMEDY}",
    ("spoofing", "affirmed"): f"The receiver reports spoofing. {_SPOOFING_REMEDY}",
}


class ConnectionJudge:
    """`lateness` outlasts the connection, `speed` is an emulated receiver's, and `log` takes warning and topic."""

    def __init__(self, lateness: Lateness, speed: float, log: Callable[[str, str], None]) -> None:
        self.health = {"antenna": "unknown", "jamming": "unknown", "spoofing": "unknown"}
        self.baud: int | None = None
        self.checks_antenna = False
        self.reported_s = -math.inf  # when the last status message came
        self._lateness, self._speed, self._log = lateness, speed, log
        self._lost_s = -math.inf
        self._warnings: dict[str, tuple[str, float]] = {}  # by topic: the text, and until when it is shown
        self._load = LineLoad()

    def watch_line(self, baud: int | None) -> None:
        if baud != self.baud:
            self.baud, self._load = baud, LineLoad()

    @property
    def still_timing(self) -> bool:
        """A slow line may be seconds behind when we join it, and its load is not known yet."""
        return self.baud is not None and self.baud < _SLOW_BAUD and self._load.bits_per_s is None

    def warn(self, topic: str, text: str, until_s: float = math.inf) -> None:
        self._log(text, topic)
        self._warnings[topic] = (text, until_s)

    def warnings(self, now_s: float) -> tuple[str, ...]:
        return tuple(text for text, until_s in self._warnings.values() if until_s > now_s)

    def receive(self, size: int, frames: list[bytes], spoofing: str, now_s: float) -> None:
        self._note_health("spoofing", spoofing)
        self._load.add(size, now_s)
        for frame in frames:
            if messages.says_buffer_full(frame):
                self._lost_s = now_s
                text = "The receiver's transmit buffer is full, so it drops messages. One of its ports, read or not, "
                self.warn("buffer", f"{text}is too slow for its output. {FASTER_LINE}", now_s + _BUFFER_WARNING_S)
            for item, state in messages.read_health(frame).items():
                self.reported_s = now_s
                unchecked = (item, state) == ("antenna", "ok") and not self.checks_antenna
                self._note_health(item, "unknown" if unchecked else state)

    def _note_health(self, item: str, state: str) -> None:
        if state != self.health[item]:
            self.health[item] = state
            self._warnings.pop(item, None)
            if text := _HEALTH_WARNINGS.get((item, state)):
                self.warn(item, text)

    def sort(self, batch: Batch, after_loss: bool, now_s: float) -> list[tuple[Batch, float, bool]]:
        """Each part of a batch with its lateness and the verdict: a backlog can end in an epoch that is current."""
        observations = batch.observations
        if after_loss:
            self._lost_s = now_s
        delays_s = self._lateness.measure_s(observations.time_s, now_s)
        # A line that was already overflowing when we joined delays every epoch alike, which lateness cannot show.
        overflowing = self._line_is_full(now_s) and now_s - self._lost_s < _LOSS_MEMORY_S
        late = (delays_s > self._lateness.limit_s) | overflowing | self.still_timing
        if late[-1] or not late[0]:
            return [(batch, float(delays_s[-1]), bool(late[-1]))]
        backlog, current = Batch(observations.take(late), batch.ephemerides), Batch(observations.take(~late))
        return [(backlog, float(delays_s[late][-1]), True), (current, float(delays_s[-1]), False)]

    def _line_is_full(self, now_s: float) -> bool:
        share = (self._load.bits_per_s or 0.0) / (self.baud * self._speed) if self.baud else 0.0
        if not _BUSY_LINE < share < 1 / _BUSY_LINE:  # far more than it could carry shows that the rate is nominal
            return False
        text = f"The line is too slow for the data, which fills {min(share, 1):.0%} of {self.baud} baud. {FASTER_LINE}"
        self.warn("line", text, now_s + _LOSS_MEMORY_S)
        return share > _FULL_LINE
