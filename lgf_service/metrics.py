"""The ground facility's metrics."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator

from prometheus_client.core import Metric

from gbas_runtime.metrics import FRESH_S, ServiceMetrics
from protocol.messages import AntennaFigure, CorrectionsMessage, GroundStatus, Message
from protocol.messages.judging import usable_satellites, why_unusable
from protocol.mqtt.link import BrokerLink


class GroundMetrics(ServiceMetrics):
    _status_type = GroundStatus

    def __init__(self, station: str, link: BrokerLink, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__({"station": station}, link, clock)
        self._broadcasts = 0

    def observe(self, message: Message) -> None:
        super().observe(message)
        self._broadcasts += isinstance(message, CorrectionsMessage)

    def _why_idle(self) -> str:
        corrections = self._fresh(CorrectionsMessage)
        return why_unusable(corrections) if corrections else f"No corrections were made in the last {FRESH_S:g} s."

    def _own_metrics(self) -> Iterator[Metric]:
        yield self._counter("lgf_broadcasts", "Epochs of corrections made.", [[self._broadcasts]])
        if corrections := self._fresh(CorrectionsMessage):
            yield from self._corrections(corrections)
            if status := self._fresh(GroundStatus):
                yield from self._sky(status)
        if status := self._fresh(GroundStatus):
            yield from self._performance(status)

    def _performance(self, status: GroundStatus) -> Iterator[Metric]:
        if service := status.service:
            for name, text, auto, by_mode in (
                ("vpl_meters", "The stated user's VPL.", service.vpl_m, service.vpl_by_mode_m),
                ("available", "1 while that user has service.", service.available, service.available_by_mode),
                (
                    "availability_ratio",
                    "Its share of the last day.",
                    service.availability,
                    service.availability_by_mode,
                ),
            ):
                yield self._gauges(f"lgf_service_{name}", text, {"auto": auto, **by_mode}.items(), "mode")
            yield self._gauge("lgf_iono_episode", "1 during an ionosphere episode.", bool(status.ionosphere_episode))
        gauges: dict[tuple[str, str], Callable[[AntennaFigure], float | None]] = {
            ("vertical_error_meters", "Of the antenna solved against the others."): (
                lambda one: one.error_enu_m[2] if one.error_enu_m else None
            ),
            ("horizontal_error_meters", "Of the same solution."): (
                lambda one: math.hypot(*(part or 0.0 for part in one.error_enu_m[:2])) if one.error_enu_m else None
            ),
            ("vpl_meters", "Of the same solution."): lambda one: one.vpl_m,
            ("cn0_dbhz", "The mean signal strength on L1."): lambda one: one.cn0_dbhz,
            ("cn0_drop_db", "How much weaker than in its past the antenna is."): lambda one: one.cn0_drop_db,
            ("multipath_meters", "The RMS of code less smoothed range."): lambda one: one.multipath_m,
            ("slip_rate", "Cycle slips per satellite and hour."): lambda one: one.slips_per_hour,
            ("alarm", "1 while the antenna has an alarm."): lambda one: bool(one.alarms),
        }
        for (name, text), value in gauges.items():
            rows = [(str(one.receiver), value(one)) for one in status.antennas]
            yield self._gauges(f"lgf_antenna_{name}", text, rows, "receiver")

    def _corrections(self, corrections: CorrectionsMessage) -> Iterator[Metric]:
        yield self._gauge("lgf_receivers_in_use", "Reference receivers in the corrections.", corrections.receivers)
        usable = usable_satellites(corrections).items()
        yield self._gauges("lgf_corrected_satellites", "Satellites that have a correction.", usable, "filter")
        alarms = len(corrections.iono_alarm)
        yield self._gauge("lgf_iono_alarm_satellites", "Satellites that the ionosphere monitor holds.", alarms)
        largest_m = [
            (name, number, max((abs(b_m) for b_m in column if b_m is not None), default=None))
            for name, columns in corrections.filters.items()
            for number, column in enumerate(columns.b_m, 1)
        ]
        yield self._gauges("lgf_bvalue_max_meters", "The largest B-value's size.", largest_m, "filter", "receiver")

    def _sky(self, status: GroundStatus) -> Iterator[Metric]:
        excluded = Counter(self._reason_label(one.reason) for one in status.satellites if one.reason != "ok")
        yield self._gauges("lgf_excluded_satellites", "Satellites with no correction.", excluded.items(), "reason")
        shares = [
            abs(rate_m_s) / limit_m_s
            for one in status.satellites
            for rate_m_s, limit_m_s in zip(one.iono_rate_m_s, one.iono_rate_limit_m_s, strict=False)
            if rate_m_s is not None and limit_m_s
        ]
        text = "The largest ionosphere rate over its threshold."
        yield self._gauge("lgf_iono_rate_max_ratio", text, max(shares, default=None))
        text = "The broadcast sigma_vig over the nominal one; +Inf when no value is enough."
        yield self._gauge("lgf_screening_factor", text, math.inf if status.screened_out else status.screening_factor)
