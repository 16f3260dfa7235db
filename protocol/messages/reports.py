"""What the services tell their operators. Nothing here feeds a position.

Numbers may be given as they come from the engines: they are rounded, and NaN or infinity becomes null.
Reasons, modes and states stay labels, so a reader can show one that only a later release knows.
"""

import math
from collections.abc import Callable
from typing import Annotated, Self

from pydantic import AfterValidator, Field

from gbas_core.broadcast import MAX_RECEIVERS
from gbas_core.reasons import REASON_BY_LABEL, Caution, Event
from gbas_core.signals import satellite_name
from protocol.messages.base import MAX_SATELLITES, GpsTime, Label, Message, Part
from protocol.topics import Kind

MAX_EVENTS = 100
_MAX_TEXT = 500


def _rounding(decimals: int, up: bool = False) -> Callable[[float | None], float | None]:
    def rounded(value: float | None) -> float | None:
        if value is None or not math.isfinite(value):
            return None
        nearest = round(value, decimals)
        return round(nearest + 10**-decimals, decimals) if up and nearest < value else nearest

    return rounded


_AnyFloat = Annotated[float, Field(allow_inf_nan=True)] | None
Coarse = Annotated[_AnyFloat, AfterValidator(_rounding(2))]
Fine = Annotated[_AnyFloat, AfterValidator(_rounding(5))]
Bound = Annotated[_AnyFloat, AfterValidator(_rounding(5, up=True))]
Text = Annotated[str, AfterValidator(lambda text: text[:_MAX_TEXT])]
Vector = Annotated[list[Fine], Field(min_length=3, max_length=3)]
Count = Annotated[int, Field(ge=0)]


def reason_text(label: str) -> str:
    return REASON_BY_LABEL[label].text if label in REASON_BY_LABEL else label.replace("_", " ")


def caution_labels(cautions: int) -> list[str]:
    return [str(caution.name).lower() for caution in Caution(cautions)]


class StatusAlarm(Part):
    label: Label  # such as "disk_full"
    text: Text  # the cause and the remedy


class ReceiverHealth(Part):
    name: Text
    state: Label  # the source's state
    reason: Label = "ok"  # why the engine leaves it out
    detail: Text = ""
    remedy: Text = ""
    model: Text = ""
    antenna: Label | None = None
    jamming: Label | None = None
    satellites: Count = 0
    silent_s: Coarse = None  # since its last epoch
    delay_s: Coarse = None
    lost_epochs: Count = 0
    skipped_bytes: Count = 0
    own_fix_offset_m: Coarse = None


class GroundSatellite(Part):
    """The lists hold one value for each reference receiver."""

    name: Label
    azimuth_deg: Coarse
    elevation_deg: Coarse
    reason: Label  # "ok" while any filter has a correction for it
    iono_alarm: bool = False
    cn0_dbhz: list[Coarse]
    second_cn0_dbhz: list[Coarse]
    iono_rate_m_s: list[Fine]
    iono_rate_limit_m_s: list[Fine]


class EventEntry(Part):
    time_s: GpsTime
    action: Label
    reason: Label
    satellite: Label | None = None
    receiver: Count | None = None  # counted from 1, as people do
    statistic: Fine = None
    threshold: Fine = None
    unit: Label = ""
    detail: Text = ""

    @classmethod
    def from_event(cls, event: Event) -> Self:
        return cls(
            time_s=event.time_s,
            action=event.action.value,
            reason=event.label,
            satellite=None if event.satellite is None else satellite_name(event.satellite),
            receiver=None if event.receiver is None else event.receiver + 1,
            statistic=event.statistic,
            threshold=event.threshold,
            unit=event.unit,
            detail=event.detail,
        )


class ServiceFigure(Part):
    """What a user at the site's stated place has. The shares are of the last day, or of `watched_s` if that is less."""

    time_s: GpsTime
    available: bool
    reason: Label
    mode: Label
    vpl_m: Bound = None
    val_m: Fine = None
    vpl_by_mode_m: dict[Label, Bound] = Field(default={}, max_length=32)
    available_by_mode: dict[Label, bool] = Field(default={}, max_length=32)
    watched_s: Coarse = None
    availability: Fine = None
    availability_by_mode: dict[Label, Fine] = Field(default={}, max_length=32)


class AntennaFigure(Part):
    receiver: Count  # counted from 1
    error_enu_m: Vector | None = None  # solved on the other receivers' corrections
    vpl_m: Bound = None
    cn0_dbhz: Coarse = None
    cn0_drop_db: Coarse = None  # against its own past
    multipath_m: Coarse = None
    slips_per_hour: Coarse = None
    alarms: list[Label] = Field(default=[], max_length=32)


class EpisodeFigure(Part):
    start_utc: Label
    duration_s: Coarse
    satellites: list[Label] = Field(max_length=MAX_SATELLITES)
    peak_mm_s: Coarse


class ServiceStatus(Message):
    """Sent about once a second whether or not there are measurements, so silence means that the service is gone."""

    kind = Kind.STATUS

    time_s: GpsTime | None = None  # the latest epoch
    waiting_for: Text = ""  # empty while the service runs
    alarms: list[StatusAlarm] = Field(default=[], max_length=32)
    receivers: list[ReceiverHealth] = Field(default=[], max_length=MAX_RECEIVERS)
    # Now and then, for a listener that came late: the exclusions in force and the latest events.
    recap: Annotated[list[EventEntry], Field(max_length=2 * MAX_EVENTS)] | None = None


class GroundStatus(ServiceStatus):
    satellites: list[GroundSatellite] = Field(default=[], max_length=MAX_SATELLITES)
    screening_factor: Bound = None  # the screened sigma_vig over the nominal one; null without screening
    screened_out: bool = False
    service: ServiceFigure | None = None
    antennas: list[AntennaFigure] = Field(default=[], max_length=MAX_RECEIVERS)
    ionosphere_episode: EpisodeFigure | None = None


class AircraftStatus(ServiceStatus):
    dropped: dict[Label, Count] = Field(default={}, max_length=32)  # messages, by the inbox's reason
    frame: Text = ""  # with a base of its own: whose position the coordinates rest on


class AirSatellite(Part):
    name: Label
    azimuth_deg: Coarse
    elevation_deg: Coarse
    reason: Label  # "ok" where used
    cn0_dbhz: Coarse = None
    second_cn0_dbhz: Coarse = None
    iono_rate_m_s: Fine = None
    iono_rate_limit_m_s: Fine = None


class Guidance(Part):
    """One epoch of `gbas_core.approach.Deviations`."""

    approach: Text = ""
    lateral_m: Fine
    vertical_m: Fine
    lateral_ddm: Fine
    vertical_ddm: Fine
    to_threshold_m: Fine
    height_m: Fine


class FixCheck(Part):
    """One epoch of `gbas_core.checked_levels.CheckedLevels`: the receiver's own fix, checked against our position."""

    reason: Label  # "ok" where that fix is bounded within the alert limits
    fixed: bool = False  # the receiver claims fixed integers
    vpl_m: Bound = None
    lpl_m: Bound = None
    vertical_separation_m: Fine = None
    lateral_separation_m: Fine = None


class SolutionMessage(Message):
    kind = Kind.SOLUTION

    time_s: GpsTime
    available: bool
    reason: Label
    mode: Label
    estimator: Label = "smoothed"  # what gave this solution
    integers: Count = 0  # how many fixed ambiguities it rests on
    cautions: list[Label] = Field(default=[], max_length=32)
    position_ecef_m: Vector | None = None
    velocity_enu_m_s: Vector | None = None
    error_enu_m: Vector | None = None  # where the truth is known
    lateral_error_m: Fine = None  # the part of it that the LPL bounds
    vpl_m: Bound = None
    lpl_m: Bound = None
    survey_share_m: Fine = None  # the part of every level that is the bound of the station's survey, or of the mark
    val_m: Fine = None
    lal_m: Fine = None
    vpl_by_mode_m: dict[Label, Bound] = Field(default={}, max_length=32)
    vpl_by_estimator_m: dict[Label, Bound] = Field(default={}, max_length=32)  # IFree's, whichever mode is flown
    correction_age_s: Coarse = None
    distance_m: Coarse = None
    deviations: Guidance | None = None
    check: FixCheck | None = None
    satellites: list[AirSatellite] = Field(default=[], max_length=MAX_SATELLITES)


class EventsMessage(Message):
    kind = Kind.EVENTS

    events: Annotated[list[EventEntry], Field(max_length=MAX_EVENTS)]

    @classmethod
    def from_events(cls, events: list[Event]) -> list[Self]:
        """As many messages as the events need: none for none."""
        entries = [EventEntry.from_event(event) for event in events]
        return [cls(events=entries[start : start + MAX_EVENTS]) for start in range(0, len(entries), MAX_EVENTS)]
