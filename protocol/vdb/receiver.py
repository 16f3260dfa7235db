"""From frames of blocks to what the airborne engine takes."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from gbas_core.approach import Approach
from gbas_core.broadcast import Broadcast, Corrections, Station
from gbas_core.ephemeris import Ephemeris
from gbas_core.geodesy import Position
from gbas_core.reasons import Reason
from gbas_core.signals import GPS_SLOTS, Filter
from protocol.vdb import layouts, places
from protocol.vdb.bits import Values, VdbError
from protocol.vdb.codec import decode, standing
from protocol.vdb.group_delays import GroupDelays

# A Z-count further than this from the frame's date is not guessed at: 19 minutes old looks like one minute ahead.
_DATE_TOLERANCE_S = 60.0
_DROP_SHOWN_S = 5.0
_WITHDRAWN = (
    "The station has withdrawn its VDB corrections: it sees an ionosphere front, or its screening finds no sigma_vig "
    'that Type 2 can hold. With link = "json", the dual-frequency modes may still serve.'
)


@dataclass(frozen=True, slots=True)
class _Known:
    """What a station has said that need not be in every frame."""

    sender: tuple[str, str] = ("", "")  # its run and its identifier
    type_2: Values | None = None
    approaches: Mapping[int, Approach | None] = field(default_factory=dict)  # by selector
    # Each Type 1 gives it for one satellite. The engine has one for all, so it gets the largest so far.
    decorrelation_m_per_m: float = Station(reference_ecef_m=(0, 0, 0)).ephemeris_decorrelation_m_per_m


class VdbReceiver:
    def __init__(self) -> None:
        self._known = _Known()
        self._delays = GroupDelays()
        self._last_drop, self._dropped_s = "", math.nan

    @property
    def problem(self) -> str:
        """With the latest frames: the cause and the remedy."""
        type_2 = self._known.type_2
        return self._last_drop or (_WITHDRAWN if type_2 and type_2["gcid"] == layouts.UNHEALTHY else "")

    def add_ephemerides(self, ephemerides: Iterable[Ephemeris]) -> None:
        self._delays.add(ephemerides)

    def receive(self, blocks: Sequence[bytes], near_s: float, run: str = "") -> tuple[Station, Broadcast] | None:
        """One frame, sent at about `near_s`. None if it brings no usable corrections.

        One bad block voids the frame, as it may have been the one that raised a sigma or withdrew the service.
        """
        if abs(near_s - self._dropped_s) > _DROP_SHOWN_S:
            self._last_drop = ""
        try:
            messages = [message for message in map(decode, blocks) if not message["test"]]
            known = _updated(self._known, messages, run)
            received = self._corrections(known, messages, near_s)
        except VdbError as error:
            self._last_drop = f"A VDB frame was dropped: {error}. Check what publishes on the station's vdb topic."
            self._dropped_s = near_s
            return None
        self._known = known
        return received

    def _corrections(self, known: _Known, messages: list[Values], near_s: float) -> tuple[Station, Broadcast] | None:
        parts = [one for one in messages if one["type"] == 1 and one["measurement_type"] == layouts.L1_CA]
        if not parts or known.type_2 is None:
            return None
        time_s, sources = _full_time_s(parts[0]["z_count_s"], near_s), _gps_sources(parts)
        approaches = tuple(one for _, one in sorted(known.approaches.items()) if one)
        station = places.to_station(known.type_2, known.decorrelation_m_per_m, approaches)
        gcid = known.type_2["gcid"]
        sigma_vig = station.sigma_vig_m_per_m if gcid in layouts.SCREENED else math.nan
        if gcid == layouts.UNHEALTHY:
            sources, sigma_vig = [], math.inf
        sfcs = self._sfcs(sources, time_s)
        named = [(one["id"] - 1, one["iod"]) for one in sources]
        satellites, issue = np.array(named, np.intp).reshape(-1, 2).T
        # The B-values show which receivers are in use. Without them, Type 2 says how many there are.
        in_use = sum(any(one[b.name] is not None for one in sources) for b in layouts.B_VALUES)
        receivers = in_use or known.type_2["reference_receivers"] or 1
        no_flags = np.zeros((1, len(sources)), bool)
        return station, Broadcast(
            np.array([time_s]), satellites, issue[None], {Filter.SFCS: sfcs}, no_flags, no_flags,
            np.array([receivers]), np.array([sigma_vig]),
        )  # fmt: skip

    def _sfcs(self, sources: list[Values], time_s: float) -> Corrections:
        names = [one.name for one in (layouts.PRC, layouts.RRC, layouts.SIGMA, *layouts.B_VALUES)]
        numbers = np.array([[one[name] for one in sources] for name in names], float)
        numbers[0] -= [self._delays.delay_m(one["id"] - 1, one["iod"], time_s) for one in sources]
        reason = np.select(
            [np.isnan(numbers[2]), np.isnan(numbers[0])], [Reason.NO_CORRECTION, Reason.EPHEMERIS_MISMATCH], Reason.OK
        ).astype(np.uint8)
        numbers[:, reason != Reason.OK] = np.nan
        return Corrections(numbers[:1], numbers[1:2], numbers[2:3], numbers[3:].T[None], reason[None])


def reference_position_m(blocks: Sequence[bytes]) -> Position | None:
    """What a frame's Type 2 states, if it has a valid one."""
    try:
        stated = [one for one in map(decode, standing(blocks, (2,))) if not one["test"]]
        return places.to_station(stated[-1], 0.0, ()).reference_ecef_m if stated else None
    except VdbError:
        return None


def _updated(known: _Known, messages: list[Values], run: str) -> _Known:
    senders = {(run, message["station"]) for message in messages} or {known.sender}
    if len(senders) > 1:
        raise VdbError("it holds blocks of more than one station")
    if known.sender not in senders:
        known = _Known(senders.pop())
    type_2, approaches, decorrelation = known.type_2, dict(known.approaches), known.decorrelation_m_per_m
    for message in messages:
        if message["type"] == 1:
            decorrelation = max(decorrelation, message["ephemeris_decorrelation_m_per_m"])
        elif message["type"] == 2:
            type_2 = message
        elif message["type"] == 4:
            approaches |= {one["rpds"]: places.to_approach(one) for one in message["approaches"]}
    return _Known(known.sender, type_2, approaches, decorrelation)


def _full_time_s(z_count_s: float, near_s: float) -> float:
    offset_s = math.remainder(z_count_s - near_s, layouts.Z_COUNT_PERIOD_S)
    if abs(offset_s) > _DATE_TOLERANCE_S:
        raise VdbError(f"its Z-count is {abs(offset_s):.0f} s from its date")
    return round(10 * (near_s + offset_s)) / 10


def _gps_sources(parts: list[Values]) -> list[Values]:
    """In order of satellite, from one Type 1 block or from a linked pair."""
    if sorted(part["pair"] for part in parts) not in (["single"], ["first", "second"]):
        raise VdbError("its Type 1 blocks are neither a single one nor a whole pair")
    if parts[0]["z_count_s"] != parts[-1]["z_count_s"]:
        raise VdbError("the blocks of its Type 1 pair differ in their Z-count")
    sources = [one for part in parts for one in part["sources"] if 1 <= one["id"] <= GPS_SLOTS]
    if len({one["id"] for one in sources}) < len(sources):
        raise VdbError("it lists a satellite twice")
    return sorted(sources, key=lambda one: one["id"])
