"""The airborne client's metrics."""

import time
from collections import Counter
from collections.abc import Callable, Iterator

from prometheus_client.core import Metric

from gbas_core.reasons import Reason
from gbas_core.signals import MODES, Estimator
from gbas_runtime.metrics import FRESH_S, ServiceMetrics, reason_label
from protocol.inbox import Drop
from protocol.messages import AircraftStatus, FixCheck, Message, SolutionMessage, reason_text
from protocol.messages.judging import is_misleading
from protocol.mqtt.link import BrokerLink


class AircraftMetrics(ServiceMetrics):
    _status_type = AircraftStatus

    def __init__(
        self, station: str, aircraft: str, link: BrokerLink, clock: Callable[[], float] = time.monotonic
    ) -> None:
        super().__init__({"station": station, "aircraft": aircraft}, link, clock)
        self._epochs = Counter({"ok": 0})
        self._checked_epochs = Counter({Reason.WRONG_FIX.label: 0})  # so that the first alarm is an increase
        self._misleading = 0

    def observe(self, message: Message) -> None:
        super().observe(message)
        if isinstance(message, SolutionMessage):
            self._epochs[reason_label(message.reason)] += 1
            self._misleading += is_misleading(message)
            if message.check:
                self._checked_epochs[reason_label(message.check.reason)] += 1

    def _why_idle(self) -> str:
        solution = self._fresh(SolutionMessage)
        if solution is None:
            return f"No solution was made in the last {FRESH_S:g} s."
        # A VPL over its limit is the sky's doing, and the client is working as it should.
        return "" if solution.vpl_m is not None else f"There is no protected position: {reason_text(solution.reason)}."

    def _own_metrics(self) -> Iterator[Metric]:
        yield self._counter("air_epochs", 'Epochs, by reason; "ok" is available.', self._epochs.items(), "reason")
        text = "Available epochs whose known error exceeded the VPL or the LPL."
        yield self._counter("air_misleading_epochs", text, [[self._misleading]])
        if status := self._fresh(AircraftStatus):
            # Zeros too, or Prometheus would not see the first drop as an increase.
            dropped = [(drop.value, status.dropped.get(drop.value, 0)) for drop in Drop]
            yield self._counter("air_dropped_messages", "Broadcasts that were refused.", dropped, "reason")
        solution = self._fresh(SolutionMessage)
        yield self._gauge("air_available", "1 while the service is available.", bool(solution and solution.available))
        if solution:
            yield from self._solution(solution)
        yield from self._check(solution.check if solution else None)

    def _check(self, check: FixCheck | None) -> Iterator[Metric]:
        text = 'Epochs, by the verdict on the receiver\'s own fix; "ok" is bounded within the alert limits.'
        yield self._counter("air_checked_epochs", text, self._checked_epochs.items(), "reason")
        if check:
            wrong = check.reason == Reason.WRONG_FIX.label
            yield self._gauge("air_wrong_fix", "1 while the receiver claims an RTK fix that is wrong.", wrong)
            yield self._gauge("air_checked_vpl_meters", "The VPL of the receiver's own fix.", check.vpl_m)
            yield self._gauge("air_checked_lpl_meters", "The LPL of the receiver's own fix.", check.lpl_m)

    def _solution(self, solution: SolutionMessage) -> Iterator[Metric]:
        modes = [(mode.value, mode == solution.mode) for mode in MODES]
        yield self._gauges("air_mode", "1 for the mode in use.", modes, "mode")
        by_mode_m = [(mode.value, solution.vpl_by_mode_m.get(mode.value)) for mode in MODES]
        yield self._gauges("air_mode_vpl_meters", "The VPL that each mode would have.", by_mode_m, "mode")
        estimators = [(one.value, one == solution.estimator) for one in Estimator]
        yield self._gauges("air_estimator", "1 for the estimator that gave the solution.", estimators, "estimator")
        ifree_m = [(one.value, solution.vpl_by_estimator_m.get(one.value)) for one in Estimator]
        yield self._gauges("air_estimator_vpl_meters", "IFree's VPL by each estimator.", ifree_m, "estimator")
        up_m = solution.error_enu_m[2] if solution.error_enu_m else None
        used = sum(one.reason == "ok" for one in solution.satellites)
        for name, text, value in (
            ("vpl_meters", "The vertical protection level.", solution.vpl_m),
            ("lpl_meters", "The lateral protection level.", solution.lpl_m),
            ("val_meters", "The vertical alert limit.", solution.val_m),
            ("lal_meters", "The lateral alert limit.", solution.lal_m),
            ("vertical_error_meters", "The solution's height minus the true one, where that is known.", up_m),
            ("lateral_error_meters", "The error that the LPL bounds, where it is known.", solution.lateral_error_m),
            ("correction_age_seconds", "The age of the corrections in use.", solution.correction_age_s),
            ("distance_meters", "The distance to the station.", solution.distance_m),
            ("satellites", "Satellites in the solution.", used),
            ("integers", "Fixed carrier ambiguities that the solution rests on.", solution.integers),
        ):
            yield self._gauge(f"air_{name}", text, value)
