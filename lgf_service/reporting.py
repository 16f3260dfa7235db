"""The ground engine's latest epoch, as operators are told of it."""

import math
from collections import Counter

import numpy as np

from gbas_core.plugins import reason_labels
from gbas_core.reasons import REASONS, Reason
from gbas_core.signals import Filter, satellite_name
from lgf_service.engine.result import GroundResult
from lgf_service.position_check import REMEDY, likely_cause
from protocol.messages import GroundSatellite

MIN_SATELLITES = 4
_DELAY_REASONS = (Reason.IONO_RATE_GROUND, Reason.DIVERGENCE)  # a storm trips these at one receiver before the next


def satellite_reasons(result: GroundResult) -> list[Reason]:
    """OK where any filter has a correction; otherwise why the filter that needs the least has none."""
    filters = result.broadcast.filters
    usable = np.any([one.reason[-1] == Reason.OK for name, one in filters.items() if name != Filter.SFCS_30], axis=0)
    return [REASONS[number] for number in np.where(usable, Reason.OK, filters[Filter.SFCS].reason[-1]).tolist()]


def satellites(result: GroundResult) -> list[GroundSatellite]:
    broadcast = result.broadcast
    return [
        GroundSatellite(
            name=satellite_name(slot),
            azimuth_deg=np.degrees(result.azimuth_rad[-1, column]),
            elevation_deg=np.degrees(result.elevation_rad[-1, column]),
            reason=label,
            iono_alarm=bool(broadcast.iono_alarm[-1, column]),
            cn0_dbhz=result.cn0_dbhz[-1, :, column].tolist(),
            second_cn0_dbhz=result.second_cn0_dbhz[-1, :, column].tolist(),
            iono_rate_m_s=result.iono_rate_m_s[-1, :, column].tolist(),
            iono_rate_limit_m_s=result.iono_rate_limit_m_s[-1, :, column].tolist(),
        )
        for column, (slot, label) in enumerate(
            zip(broadcast.satellites.tolist(), reason_labels(satellite_reasons(result), result.taken), strict=True)
        )
    ]


def shortage(result: GroundResult) -> str:
    """Completes "waiting for ..." while too few satellites have corrections."""
    counts = Counter(satellite_reasons(result))
    if (usable := counts.pop(Reason.OK, 0)) >= MIN_SATELLITES:
        return ""
    commonest = "".join(f"; for {count}, {reason.text}" for reason, count in counts.most_common(2))
    return f"satellites: {usable} have corrections{commonest}"


def moved_antennas(result: GroundResult) -> dict[int, str]:
    """By receiver: the cause and the remedy."""
    texts = {}
    for receiver, offset_m in enumerate(result.misplacement_enu_m[-1]):
        if np.isfinite(offset_m).all():
            # Rounded, since each new wording is logged.
            texts[receiver] = (
                f"Receiver {receiver + 1}: its position is about {5 * round(math.hypot(*offset_m) / 5)} m from its own "
                f"fixes, so it is not used. {likely_cause(offset_m)} {REMEDY}"
            )
        elif result.receiver_reason[-1, receiver] == Reason.ANTENNA_MOVED:
            texts[receiver] = (
                f"Receiver {receiver + 1}: {Reason.ANTENNA_MOVED.text}, so it is not used. "
                "Check the antenna, and its position in the site file; `gbas survey` measures it."
            )
    return texts


def channel_faults(result: GroundResult) -> list[str]:
    """What the corrections do not show, since other receivers still give them.

    A passing error keeps a channel out for minutes after it has ended, so an exclusion is no reason to send anyone to
    the antenna. The antenna health monitor does that.
    """
    texts = [
        f"Receiver {receiver + 1}: {Reason.OFFSET_IN_DOUBT.text}. If that lasts without an ionospheric storm, "
        "measure the offset with `gbas survey`."
        for receiver in np.flatnonzero(result.offset_in_doubt[-1] & (result.receiver_reason[-1] == Reason.OK))
    ]
    channel_reason = result.channel_reason[-1]
    of_storm = result.broadcast.iono_alarm[-1].any() & np.isin(channel_reason, _DELAY_REASONS)
    for receiver, reasons in enumerate(np.where(of_storm, 0, channel_reason)):
        for number in np.unique(reasons[reasons > 0]).tolist():
            names = ", ".join(map(satellite_name, result.broadcast.satellites[reasons == number].tolist()))
            texts.append(
                f"Receiver {receiver + 1} is not used on {names}: {REASONS[number].text}. "
                "The other receivers take its place until the error has decayed from its smoothing filters."
            )
    return texts
