"""The receiver's clock offset, which turns its time tags into the GPS time at which it measured."""

import numpy as np

from airborne_client.engine.linearisation import LinearisationPoint
from gbas_core.arrays import Bools, Floats
from gbas_core.channels.processor import Channels
from gbas_core.memory import Memory
from gbas_core.signals import LIGHT_M_S
from gbas_core.statistics import median


class ReceiverClock:
    def __init__(self) -> None:
        self._memory = Memory()

    def offset_s(self, channels: Channels, point: LinearisationPoint, usable: Bools) -> Floats:
        """(T,) how far the clock is ahead. An epoch without a range keeps the last offset, which starts at zero.

        The pseudoranges are taken uncorrected, since the corrections hold the station's clock. The atmosphere that is
        left in them costs about 0.1 microseconds.
        """
        offset_s = median(np.where(usable, channels.code_m[:, 0] - point.expected_m, np.nan))[:, None] / LIGHT_M_S
        return self._memory.latch("offset", offset_s, np.isfinite(offset_s), 0.0)[1:, 0, 0]
