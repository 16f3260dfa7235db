"""The messages that a station sent, decoded as an aircraft with a perfect link would decode them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from airborne_client.engine.uplink import Uplink
from gbas_core.broadcast import Broadcast, Station
from gbas_core.observations import Observations
from lgf_service.engine.result import GroundResult
from protocol.messages import CorrectionsMessage, StationMessage


class Transmission(NamedTuple):
    """One epoch's corrections, and the station data that was in force for them."""

    station: StationMessage
    corrections: CorrectionsMessage


class StationEpoch(NamedTuple):
    """What a live station measured, computed and sent at one epoch."""

    blocks: Sequence[Observations]
    result: GroundResult
    sent: Transmission

    @property
    def time_s(self) -> float:
        return self.sent.corrections.time_s


def decoded(transmissions: Sequence[Transmission]) -> tuple[Broadcast, list[Station]]:
    """The epochs as one block, and the station data at each."""
    broadcasts, uplink = [one.corrections.to_broadcast() for one in transmissions], Uplink()
    for broadcast in broadcasts:
        uplink.receive(broadcast)
    time_s = np.concatenate([one.time_s for one in broadcasts])
    satellites = np.unique(np.concatenate([one.satellites for one in broadcasts]))
    return uplink.at(time_s, satellites, 0.0).broadcast, [one.station.to_station() for one in transmissions]
