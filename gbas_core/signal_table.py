"""The constellations and their signals. `gbas_core.signals` derives slots, names and frequencies from this table."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from gbas_core.ephemeris import BEIDOU_TIME_OFFSET_S, NavMessage


class Band(StrEnum):
    """A signal's role, named after the GPS signal that has it. Each constellation gives it a frequency of its own.

    L1 is the first band, which every mode needs. L2C and L2 P(Y) share a frequency but not their satellite delays.
    L1C lies too near the first band to be a second one, but stands in for it where a receiver lacks that.
    """

    L1 = "l1"
    L2 = "l2"
    L5 = "l5"
    L2P = "l2p"
    L1C = "l1c"


@dataclass(frozen=True, slots=True)
class Signal:
    name: str
    frequency_hz: float
    rinex: tuple[str, ...]  # the RINEX 3 codes that may stand for it, best first: pilots before data components
    rinex2: tuple[str, ...] = ()
    ubx: Mapping[int, str] = field(default_factory=dict)  # the RINEX code of each UBX sigId, best first
    msm: Mapping[int, str] = field(default_factory=dict)  # the RINEX code of each RTCM signal number


@dataclass(frozen=True, slots=True, kw_only=True)
class Constellation:
    name: str
    letter: str  # in RINEX and in satellites' names
    prns: int  # satellites are numbered from 1 to this
    # Its faults have been counted for many years. The others get higher fault rates, and give way where room is short.
    established: bool = False
    # Rows that name the same group share one receiver clock. That needs the same signals and the same time scale.
    clock_group: str
    # Satellites that may be of an older generation. Receivers delay their codes differently, so they get a clock of
    # their own, and the satellites themselves add errors to the code.
    older_prns: tuple[int, ...] = ()
    geostationary_prns: tuple[int, ...] = ()
    geostationary_tilt_rad: float = 0.0  # of the plane to which their elements refer, against the equator
    time_offset_s: float = 0.0  # added to the constellation's own time, it gives GPS time
    gm_m3_s2: float
    earth_rate_rad_s: float = 7.2921151467e-5
    nominal_orbit: tuple[float, float]  # its radius in metres and inclination in degrees, for the emulator and studies
    message: NavMessage  # the one on the first band
    ephemeris_valid_s: tuple[float, float]  # before and after toe
    # To a satellite 30 degrees up. NaN for a constellation whose orbits are not all of one height.
    typical_range_m: float = math.nan
    ubx_gnss_id: int
    msm_family: int  # the number of its RTCM multiple signal messages, without the last digit
    nmea: tuple[str, str, str]  # the talker, the system ID and the first band's signal ID
    signals: Mapping[Band, Signal]


# Satellites get their slots in this order. Stored files hold slots, so a new row goes at the end.
CONSTELLATIONS = [
    Constellation(
        name="GPS", letter="G", prns=32, established=True, clock_group="GPS", gm_m3_s2=3.986005e14,
        nominal_orbit=(26_559_800.0, 55.0), message=NavMessage.LNAV, ephemeris_valid_s=(7800.0, 7800.0),
        typical_range_m=22.8e6, ubx_gnss_id=0, msm_family=107, nmea=("GP", "1", "1"),
        signals={
            Band.L1: Signal("L1", 1575.42e6, ("1C", "1W", "1P", "1Y"), ("C1", "P1"), {0: "1C"}, {2: "1C"}),
            Band.L2: Signal("L2C", 1227.60e6, ("2L", "2X", "2S", "2C"), ("C2",), {3: "2L", 4: "2S"},
                            {8: "2C", 15: "2S", 16: "2L", 17: "2X"}),
            Band.L5: Signal("L5", 1176.45e6, ("5Q", "5X", "5I"), ("C5",), {7: "5Q", 6: "5I"},
                            {22: "5I", 23: "5Q", 24: "5X"}),
            Band.L2P: Signal("L2 P(Y)", 1227.60e6, ("2W", "2P", "2Y", "2D"), ("P2",), {}, {9: "2P", 10: "2W"}),
        },
    ),
    Constellation(
        name="Galileo", letter="E", prns=36, established=True, clock_group="Galileo", gm_m3_s2=3.986004418e14,
        nominal_orbit=(29_599_800.0, 56.0), message=NavMessage.INAV, ephemeris_valid_s=(3600.0, 14_400.0),
        typical_range_m=25.9e6, ubx_gnss_id=2, msm_family=109,
        nmea=("GA", "3", "7"),
        signals={
            Band.L1: Signal("E1", 1575.42e6, ("1C", "1X", "1B"), ("C1",), {0: "1C", 1: "1B"},
                            {2: "1C", 4: "1B", 5: "1X"}),
            Band.L2: Signal("E5b", 1207.14e6, ("7Q", "7X", "7I"), ("C7",), {6: "7Q", 5: "7I"},
                            {14: "7I", 15: "7Q", 16: "7X"}),
            Band.L5: Signal("E5a", 1176.45e6, ("5Q", "5X", "5I"), ("C5",), {4: "5Q", 3: "5I"},
                            {22: "5I", 23: "5Q", 24: "5X"}),
        },
    ),
    # BDS-2 had the numbers up to 18, until BDS-3 took most of them over in 2026.
    Constellation(
        name="BeiDou", letter="C", prns=63, clock_group="BeiDou", older_prns=tuple(range(1, 19)),
        geostationary_prns=(1, 2, 3, 4, 5, 59, 60, 61, 62, 63), geostationary_tilt_rad=math.radians(5.0),
        time_offset_s=BEIDOU_TIME_OFFSET_S, gm_m3_s2=3.986004418e14, earth_rate_rad_s=7.292115e-5,
        nominal_orbit=(27_906_100.0, 55.0), message=NavMessage.D1, ephemeris_valid_s=(3600.0, 7800.0),
        ubx_gnss_id=3, msm_family=112, nmea=("GB", "4", "1"),
        signals={
            Band.L1: Signal("B1I", 1561.098e6, ("2I", "2X", "2Q"), ("C2", "P2"), {0: "2I", 1: "2I"},
                            {2: "2I", 3: "2Q", 4: "2X"}),
            Band.L2: Signal("B2I", 1207.14e6, ("7I", "7X", "7Q"), ("C7",), {2: "7I", 3: "7I"},
                            {14: "7I", 15: "7Q", 16: "7X"}),
            Band.L5: Signal("B2a", 1176.45e6, ("5P", "5X", "5D"), ("C5",), {7: "5P", 8: "5D"},
                            {22: "5D", 23: "5P", 24: "5X"}),
            Band.L2P: Signal("B3I", 1268.52e6, ("6I", "6X", "6Q"), ("C6",), {4: "6I", 10: "6I"},
                             {8: "6I", 9: "6Q", 10: "6X"}),
            Band.L1C: Signal("B1C", 1575.42e6, ("1P", "1X", "1D"), (), {5: "1P", 6: "1D"},
                             {30: "1D", 31: "1P", 32: "1X"}),
        },
    ),
    # Its signals are GPS's, but receivers and formats align its carriers differently, so it has a clock of its own.
    Constellation(
        name="QZSS", letter="J", prns=10, clock_group="QZSS", geostationary_prns=(7, 8, 9), gm_m3_s2=3.986005e14,
        nominal_orbit=(42_164_200.0, 41.0), message=NavMessage.LNAV, ephemeris_valid_s=(3900.0, 3900.0),
        ubx_gnss_id=5, msm_family=111, nmea=("GQ", "5", "1"),
        signals={
            Band.L1: Signal("L1", 1575.42e6, ("1C",), ("C1",), {0: "1C"}, {2: "1C"}),
            Band.L2: Signal("L2C", 1227.60e6, ("2L", "2X", "2S"), ("C2",), {5: "2L", 4: "2S"},
                            {15: "2S", 16: "2L", 17: "2X"}),
            Band.L5: Signal("L5", 1176.45e6, ("5Q", "5X", "5I"), ("C5",), {9: "5Q", 8: "5I"},
                            {22: "5I", 23: "5Q", 24: "5X"}),
        },
    ),
]  # fmt: skip
