"""A broadcast and a station with something in every field."""

import numpy as np

from gbas_core.approach import Approach
from gbas_core.broadcast import BandCorrections, Broadcast, Corrections, Station
from gbas_core.reasons import Reason
from gbas_core.signals import Band, Filter
from protocol.messages import CorrectionsMessage, StationMessage

T0 = 1_400_000_000.0
STATION = Station(
    reference_ecef_m=(2125.94, -5227786.87, 3641761.15),
    approaches=(
        Approach(name="36C", threshold_ecef_m=(2e3, -5227e3, 3642e3), alignment_ecef_m=(2e3, -5225e3, 3644e3)),
    ),
)


def broadcast(time_s=T0, seed=0, satellites=(2, 9, 40), receivers=2):
    rng, count = np.random.default_rng(seed), len(satellites)

    def corrections():
        reason = np.zeros((1, count), np.uint8)
        reason[0, -1] = Reason.BELOW_MASK
        prc_m, rrc_m_s, sigma_m = rng.normal(0, 9, (1, count)), rng.normal(0, 0.1, (1, count)), rng.random((1, count))
        b_m = rng.normal(0, 0.2, (1, count, receivers))
        b_m[0, 0, -1] = np.nan
        for array in (prc_m, rrc_m_s, sigma_m, b_m):
            array[0, -1] = np.nan
        return Corrections(prc_m, rrc_m_s, sigma_m, b_m, reason)

    def band():
        offered = np.where(np.arange(count)[None] == 1, np.nan, 1.0)
        code_m, carrier_m, rate_m_s = rng.normal(0, [[[9]], [[9]], [[0.1]]], (3, 1, count)) * offered
        code_b_m, carrier_b_m = rng.normal(0, 0.2, (2, 1, count, receivers)) * offered[..., None] * (receivers > 1)
        arc_s, integer = rng.integers(0, 900, (1, count)) / 10 * offered, np.arange(count)[None] == 0
        code_sigma_m, obstructed_m, carrier_sigma_m = rng.uniform(0.2, 1, (3, 1, count)) * offered
        sigmas_m = code_sigma_m, obstructed_m * integer, carrier_sigma_m / 100
        return BandCorrections(code_m, carrier_m, rate_m_s, arc_s, integer, *sigmas_m, code_b_m, carrier_b_m / 50)

    flags = np.arange(count)[None] == 1
    return Broadcast(
        np.array([time_s]), np.array(satellites), rng.integers(0, 256, (1, count)),
        {Filter.SFCS: corrections(), Filter.IFREE_L2: corrections()}, flags, ~flags, np.array([receivers]),
        np.array([np.nan]), bands={Band.L1: band(), Band.L5: band()},
    )  # fmt: skip


def corrections(time_s=T0):
    return CorrectionsMessage.from_broadcast(broadcast(time_s))


def station(time_s=T0):
    return StationMessage.from_station(STATION, time_s, 0.5)
