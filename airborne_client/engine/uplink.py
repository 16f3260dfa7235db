"""The broadcasts received, laid out on the aircraft's own epochs and satellites."""

from collections import deque
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbas_core.arrays import Floats, Ints
from gbas_core.broadcast import BandCorrections, Broadcast, Corrections
from gbas_core.reasons import Reason

# While the aircraft's receiver is silent, older broadcasts than these are forgotten.
MAX_WAITING_EPOCHS = 5000
_BY_SATELLITE = ("issue", "iono_alarm", "coarse_monitor")


@dataclass(frozen=True, slots=True)
class CurrentCorrections:
    broadcast: Broadcast  # for each airborne epoch the newest that is not later; blank where that is too old
    age_s: Floats  # (T,) NaN before the first


class Uplink:
    def __init__(self) -> None:
        self._waiting: deque[Broadcast] = deque()
        self._epochs = 0

    def receive(self, broadcast: Broadcast) -> None:
        if not len(broadcast):
            return
        # A station whose time went back has been restarted on a recording; what it sent before is void.
        while self._waiting and self._waiting[-1].time_s[0] >= broadcast.time_s[0]:
            self._epochs -= len(self._waiting.pop())
        while self._epochs > MAX_WAITING_EPOCHS:
            self._epochs -= len(self._waiting.popleft())
        self._waiting.append(broadcast)
        self._epochs += len(broadcast)

    def at(self, time_s: Floats, satellites: Ints, max_age_s: float) -> CurrentCorrections:
        starts_s = [one.time_s[0] for one in self._waiting]
        bounds = [*np.searchsorted(time_s, starts_s).tolist(), len(time_s)]
        parts = [(one, slice(*bounds[n : n + 2])) for n, one in enumerate(self._waiting) if bounds[n] < bounds[n + 1]]
        while len(self._waiting) > 1 and self._waiting[1].time_s[0] <= time_s[-1]:
            self._epochs -= len(self._waiting.popleft())
        if len(time_s) == 1 and parts and len(newest := parts[0][0]) == 1:  # a live epoch seldom needs any blanks
            age_s = np.round(time_s - newest.time_s, 3)
            if age_s[0] <= max_age_s and _needs_no_blanks(newest, satellites):
                return CurrentCorrections(_only(newest, satellites, time_s), age_s)
        uplink = _blank(time_s, satellites, [one for one, _ in parts])
        for one, span in parts:
            rows = np.searchsorted(one.time_s, time_s[span], side="right") - 1
            uplink.age_s[span] = np.round(time_s[span] - one.time_s[rows], 3)
            fresh = uplink.age_s[span] <= max_age_s
            _copy(one, rows[fresh], uplink.broadcast, np.arange(span.start, span.stop)[fresh])
        return uplink


def _needs_no_blanks(source: Broadcast, satellites: Ints) -> bool:
    """It has all these satellites, and its B-values are for one number of receivers."""
    filter_widths = {one.b_m.shape[-1] for one in source.filters.values()}
    band_widths = {one.code_b_m.shape[-1] for one in source.bands.values()}
    covered = set(satellites.tolist()) <= set(source.satellites.tolist())
    return covered and len(filter_widths) <= 1 and len(band_widths) <= 1 and 0 not in filter_widths | band_widths


def _only(source: Broadcast, satellites: Ints, time_s: Floats) -> Broadcast:
    """These of its satellites, at the aircraft's time."""
    columns = np.searchsorted(source.satellites, satellites)

    def taken(corrections: Corrections | BandCorrections) -> list[NDArray[Any]]:
        return [array.take(columns, 1) for array in corrections.arrays()]

    return replace(
        source,
        time_s=time_s,
        satellites=satellites,
        filters={name: Corrections(*taken(one)) for name, one in source.filters.items()},
        bands={band: BandCorrections(*taken(one)) for band, one in source.bands.items()},
        **{name: getattr(source, name).take(columns, 1) for name in _BY_SATELLITE},
    )


def _blank(time_s: Floats, satellites: Ints, sources: list[Broadcast]) -> CurrentCorrections:
    shape = (len(time_s), len(satellites))
    receivers = max((one.b_m.shape[-1] for source in sources for one in source.filters.values()), default=1)
    filters = {}
    for name in dict.fromkeys(name for source in sources for name in source.filters):
        prc_m, rrc_m_s, sigma_m = np.full((3, *shape), np.nan)
        reason = np.full(shape, Reason.NO_CORRECTION, np.uint8)
        filters[name] = Corrections(prc_m, rrc_m_s, sigma_m, np.full((*shape, receivers), np.nan), reason)
    receivers = max((one.code_b_m.shape[-1] for source in sources for one in source.bands.values()), default=1)
    bands = dict.fromkeys(band for source in sources for band in source.bands)
    broadcast = Broadcast(
        time_s=time_s,
        satellites=satellites,
        issue=np.full(shape, -1),
        filters=filters,
        iono_alarm=np.zeros(shape, bool),
        coarse_monitor=np.zeros(shape, bool),
        receivers=np.zeros(shape[0], np.intp),
        sfcs_sigma_vig_m_per_m=np.full(shape[0], np.nan),
        bands={band: BandCorrections.blank(*shape, receivers) for band in bands},
    )
    return CurrentCorrections(broadcast, np.full(shape[0], np.nan))


def _copy(source: Broadcast, from_rows: Ints, target: Broadcast, to_rows: Ints) -> None:
    from_columns, to_columns = np.nonzero(source.satellites[:, None] == target.satellites)
    take = (from_rows[:, None] * len(source.satellites) + from_columns).ravel()
    put = (to_rows[:, None] * len(target.satellites) + to_columns).ravel()
    target.receivers[to_rows] = source.receivers[from_rows]
    target.sfcs_sigma_vig_m_per_m[to_rows] = source.sfcs_sigma_vig_m_per_m[from_rows]
    pairs = [(getattr(source, name), getattr(target, name)) for name in _BY_SATELLITE]
    for name, corrections in source.filters.items():
        pairs += zip(corrections.arrays(), target.filters[name].arrays(), strict=True)
    for band, signals in source.bands.items():
        pairs += zip(signals.arrays(), target.bands[band].arrays(), strict=True)
    for old, new in pairs:
        if old.ndim == 2:
            new.reshape(-1)[put] = old.reshape(-1)[take]
        else:
            new.reshape(-1, new.shape[-1])[put, : old.shape[-1]] = old.reshape(-1, old.shape[-1])[take]
