"""From the ground engine's epochs to frames of blocks. Every frame stands alone: it repeats the station's data."""

import math
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from gbas_core.broadcast import Broadcast, Station
from gbas_core.ephemeris import Ephemeris
from gbas_core.reasons import Reason
from gbas_core.signals import GPS_SLOTS, Filter, System
from protocol.vdb import layouts, places
from protocol.vdb.bits import Values, VdbError
from protocol.vdb.codec import APPROACHES_PER_BLOCK, encode
from protocol.vdb.group_delays import GroupDelays

_INVALID: Values = {"prc_m": 0, "rrc_m_s": 0, "sigma_pr_gnd_m": None} | {b.name: None for b in layouts.B_VALUES}
_TENTHS = 10  # of a second, in which the Z-count runs


class Transmitter:
    """A station that the format cannot describe raises VdbError here, so that no frame will."""

    def __init__(
        self, identifier: str, station: Station, installed: int, systems: Collection[System] = (System.GPS,)
    ) -> None:
        if System.GPS not in systems:
            raise VdbError("they hold GPS only, which `systems` leaves out")
        if station.smoothing_s != layouts.TYPE_1_SMOOTHING_S:
            raise VdbError(f"Type 1 needs smoothing_s = {layouts.TYPE_1_SMOOTHING_S:g}, not {station.smoothing_s:g}")
        if station.max_distance_m < layouts.MAX_DISTANCE.step * 1000:  # it would round down to "no limit"
            raise VdbError(f"Type 2 needs a max_distance_m of at least {layouts.MAX_DISTANCE.step * 1000:g}")
        self._identifier, self._station = identifier, station
        self._station_fields = places.station_fields(station, installed)
        segments = places.approach_fields(station.approaches, identifier)
        self._approach_blocks = [
            self._encode(4, {"approaches": segments[start : start + APPROACHES_PER_BLOCK]})
            for start in range(0, len(segments), APPROACHES_PER_BLOCK)
        ]
        self._encode(2, self._station_fields)
        layouts.DECORRELATION.pack(station.ephemeris_decorrelation_m_per_m)
        self._delays = GroupDelays()
        self._frames = 0

    def add_ephemerides(self, ephemerides: Iterable[Ephemeris]) -> None:
        self._delays.add(ephemerides)

    def frame(self, broadcast: Broadcast) -> list[bytes]:
        """One epoch. Without 30 s corrections there is no Type 11."""
        service = self._service(broadcast)
        sources = [] if service["gcid"] == layouts.UNHEALTHY else list(self._sources(broadcast, Filter.SFCS))
        # The fields about an ephemeris describe the first satellite, so each takes its turn there.
        turn = self._frames % max(len(sources), 1)
        sources = sources[turn:] + sources[:turn]
        self._frames += 1

        decorrelation = self._station.ephemeris_decorrelation_m_per_m
        head = {
            "z_count_s": _tenths(broadcast) % (layouts.Z_COUNT_PERIOD_S * _TENTHS) / _TENTHS,
            "measurement_type": layouts.L1_CA,
            "ephemeris_decorrelation_m_per_m": decorrelation,
            "ephemeris_decorrelation_d_m_per_m": decorrelation,
            "ephemeris_crc": 0,
            "availability_s": None,
        }
        blocks = [self._encode(2, self._station_fields | service), *self._linked(1, head, sources)]
        if Filter.SFCS_30 in broadcast.filters:
            fast = {one["id"]: one for one in self._sources(broadcast, Filter.SFCS_30)}
            paired = [_type_11_source(one, fast.get(one["id"], _INVALID)) for one in sources]
            blocks += self._linked(11, head, paired)
        return blocks + self._approach_blocks

    def _encode(self, message_type: int, fields: Values) -> bytes:
        return encode({"station": self._identifier, "type": message_type} | fields)

    def _linked(self, message_type: int, head: Values, sources: list[Values]) -> list[bytes]:
        first, second = sources[: layouts.MAX_SOURCES], sources[layouts.MAX_SOURCES :]
        parts = {"first": first, "second": second} if second else {"single": first}
        return [self._encode(message_type, head | {"pair": pair, "sources": part}) for pair, part in parts.items()]

    def _service(self, broadcast: Broadcast) -> Values:
        """What this epoch changes in Type 2."""
        screened_mm_per_km = float(broadcast.sfcs_sigma_vig_m_per_m[0]) * 1e6
        if math.isnan(screened_mm_per_km):
            # Unscreened, a front on one satellite ends SFCS on all. The format cannot pass the alarm on to aircraft.
            return {"gcid": layouts.UNHEALTHY if broadcast.iono_alarm.any() else layouts.NO_INTEGRITY_CLAIM}
        if not layouts.SIGMA_VIG.holds(screened_mm_per_km):
            return {"gcid": layouts.UNHEALTHY}
        nominal_mm_per_km = self._station_fields["sigma_vig_mm_per_km"]
        return {"gcid": layouts.SCREENED[0], "sigma_vig_mm_per_km": max(screened_mm_per_km, nominal_mm_per_km)}

    def _sources(self, broadcast: Broadcast, name: Filter) -> Iterator[Values]:
        """The GPS satellites that SFCS may use."""
        if (sfcs := broadcast.filters.get(name)) is None:
            return
        time_s = float(broadcast.time_s[0])
        early_s = max(round(time_s - _tenths(broadcast) / _TENTHS, 3), 0)
        sent = (sfcs.reason[0] == Reason.OK) & ~broadcast.iono_alarm[0] & (broadcast.satellites < GPS_SLOTS)
        for column in np.flatnonzero(sent):
            satellite, issue = int(broadcast.satellites[column]), int(broadcast.issue[0, column])
            prc_m, rrc_m_s, sigma_m, b_m, _ = (array[0, column].tolist() for array in sfcs.arrays())
            prc_m += self._delays.delay_m(satellite, issue, time_s) - rrc_m_s * early_s
            if layouts.IOD.holds(issue):
                yield {"id": satellite + 1, "iod": issue} | _numbers(prc_m, rrc_m_s, sigma_m, b_m)


def _tenths(broadcast: Broadcast) -> int:
    """The epoch on the Z-count's grid. One between two steps goes to the earlier, so that it is not dated ahead."""
    return math.floor(float(broadcast.time_s[0]) * _TENTHS + 1e-3)


def _numbers(prc_m: float, rrc_m_s: float, sigma_m: float, b_m: list[float]) -> Values:
    """If one does not fit, the satellite is flagged as invalid. A clipped B-value would shrink the VPL."""
    used = [(field, value_m) for field, value_m in zip(layouts.B_VALUES, b_m, strict=False) if not math.isnan(value_m)]
    numbers = [(layouts.PRC, prc_m), (layouts.RRC, rrc_m_s), (layouts.SIGMA, sigma_m), *used]
    if not (sigma_m > 0 and all(field.holds(abs(value)) for field, value in numbers)):
        return _INVALID
    return _INVALID | {field.name: value for field, value in numbers}


def _type_11_source(slow: Values, fast: Values) -> Values:
    """It has no issue number and no B-values of its own, so it stands or falls with the Type 1 source."""
    if slow["sigma_pr_gnd_m"] is None:
        fast = _INVALID
    return {
        "id": slow["id"],
        "prc_m": fast["prc_m"],
        "rrc_m_s": fast["rrc_m_s"],
        "sigma_pr_gnd_d_m": None if fast["sigma_pr_gnd_m"] is None else slow["sigma_pr_gnd_m"],
        "sigma_pr_gnd_30_m": fast["sigma_pr_gnd_m"],
    }


def survey_accuracy_m(station: Station) -> float:
    """The bound that travels beside the blocks. They cannot say that a runway was marked, so it is the largest."""
    runways = (approach for approach in station.approaches if not approach.to_pad)
    return max(map(station.survey_share_m, (None, *runways)))
