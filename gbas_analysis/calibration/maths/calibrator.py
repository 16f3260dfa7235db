"""Collect the statistics of one antenna's measurements, a block at a time and in bounded memory."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from gbas_analysis.calibration.maths.arcs import Arc, ArcCollector
from gbas_analysis.calibration.maths.carrier import FEWEST_SAMPLES, detrended_m
from gbas_analysis.calibration.maths.segments import SegmentSample
from gbas_analysis.calibration.maths.series import MONITORS, RAW_L1, UNSHARED, Series, SeriesMaker
from gbas_analysis.calibration.maths.sky import locate_m, sky_of
from gbas_analysis.calibration.maths.sky_map import SkyMap
from gbas_analysis.calibration.maths.tally import MASK_DEG, Autocorrelation, SeriesStatistics
from gbas_core.arrays import Bools, Floats
from gbas_core.channels.processor import Channels
from gbas_core.ephemeris import Ephemeris
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.observations import Observations
from gbas_core.signals import Filter, System, is_geostationary, may_be_older, system_of

# SESAR drops arcs under 25 minutes. But the short arcs are the noisy ones, and the engines use them too.
SHORTEST_ARC_S = 120.0
_FEWEST_IN_ARC = 4
# These have inclined geosynchronous satellites, which cross the sky more slowly than a medium orbit's 0.4 degrees a
# minute, and so take longer to move on to other reflections.
_WITH_SLOW_SATELLITES, _MEDIUM_ORBIT_DEG_S = (System.BEIDOU, System.QZSS), 0.4 / 60


@dataclass(slots=True)
class Measurements:
    interval_s: float
    sky_map: SkyMap
    segments: SegmentSample
    records: dict[tuple[System, Series], SeriesStatistics] = field(default_factory=dict)
    positions_ecef_m: list[Floats] = field(default_factory=list)  # one for each block that has a fix
    epochs: int = 0
    repeated_epochs: int = 0  # at times that another recording had already covered
    spoofed_epochs: int = 0  # by the receiver's own flag; they are not used
    samples: int = 0  # of L1 code and carrier, above the mask
    samples_set_aside: int = 0  # besides those: from geostationary satellites and BDS-2
    samples_without_elevation: int = 0
    paired_samples: int = 0  # with a second carrier
    restarts: int = 0  # of DFree: a satellite rose, slipped or came back after a gap
    arcs: int = 0

    @property
    def duration_s(self) -> float:
        return (self.epochs - self.repeated_epochs) * self.interval_s

    @property
    def repeats(self) -> float:
        """How many recordings cover the same time, on average."""
        return self.epochs / max(self.epochs - self.repeated_epochs, 1)


class Calibrator:
    def __init__(self, interval_s: float) -> None:
        self._result = Measurements(interval_s, SkyMap(interval_s), SegmentSample(interval_s))
        self._store = EphemerisStore()
        self._maker = SeriesMaker()
        self._collectors: defaultdict[Series, ArcCollector] = defaultdict(ArcCollector)
        self._last_s = self._latest_s = -np.inf

    def add_ephemerides(self, ephemerides: Iterable[Ephemeris]) -> None:
        """Only angles are needed, so an ephemeris may serve for epochs before it was heard."""
        self._store.add(replace(item, from_file=True) for item in ephemerides)

    def add(self, observations: Observations) -> None:
        """A block that goes back in time starts another recording. Give recordings in the order of their starts."""
        result = self._result
        if len(observations) and abs(observations.time_s[0] - self._last_s) < result.interval_s / 2:
            observations = observations.take(slice(1, None))  # two files share the epoch at which they meet
        if not len(observations):
            return
        if observations.time_s[0] < self._last_s:
            self._end_arcs()
            self._maker = SeriesMaker()
        result.epochs += len(observations)
        result.spoofed_epochs += int(observations.spoofed.sum())
        result.repeated_epochs += int(np.sum(observations.time_s < self._latest_s + result.interval_s / 2))
        self._last_s = observations.time_s[-1]
        self._latest_s = max(self._latest_s, self._last_s)

        if (position_m := locate_m(observations, self._store)) is not None:
            result.positions_ecef_m.append(position_m)
        channels, values = self._maker.process(observations)
        position_m = result.positions_ecef_m[-1] if result.positions_ecef_m else None
        sky = sky_of(channels.time_s, channels.satellites, self._store, position_m)
        unused = sky.unhealthy | (sky.elevation_deg < MASK_DEG)
        tracked = np.isfinite(channels.filters[Filter.SFCS].range_m[:, 0]) & ~unused
        # Levelling would take a geostationary satellite's standing multipath for the arc's constant, and BDS-2's own
        # code errors are not the antenna's. The engines have terms of their own for both.
        set_aside = is_geostationary(channels.satellites) | may_be_older(channels.satellites)
        result.samples_set_aside += int((tracked & set_aside).sum())
        unused, tracked = unused | set_aside, tracked & ~set_aside
        result.samples += int(tracked.sum())
        result.samples_without_elevation += int(np.isnan(sky.elevation_deg[tracked]).sum())
        self._count_pairs(channels, tracked)
        for series, value in values.items():
            for arc in self._collectors[series].add(np.where(unused, np.nan, value), sky):
                self._take(series, arc)

    def finish(self) -> Measurements:
        self._end_arcs()
        records = self._result.records
        for system, (whole, unshared) in product(System, UNSHARED.items()):
            # Each holds a satellite's own error and something more, so the smaller is the nearer.
            if both := [records.pop((system, one)) for one in (whole, unshared) if (system, one) in records]:
                records[system, whole] = min(both, key=lambda record: record.tally.squares.sum())
        return self._result

    def _count_pairs(self, channels: Channels, tracked: Bools) -> None:
        if dfree := channels.filters.get(Filter.DFREE):
            paired = tracked & np.isfinite(dfree.range_m[:, 0])
            self._result.paired_samples += int(paired.sum())
            self._result.restarts += int(np.isnan(dfree.innovation_m[:, 0][paired]).sum())

    def _end_arcs(self) -> None:
        for series, collector in self._collectors.items():
            for arc in collector.finish():
                self._take(series, arc)

    def _take(self, series: Series, arc: Arc) -> None:
        result, values, levelled = self._result, arc.values, series not in MONITORS
        if series in UNSHARED or series in UNSHARED.values():
            if len(values) < max(SHORTEST_ARC_S / result.interval_s, FEWEST_SAMPLES):
                return
            values, levelled = detrended_m(values, result.interval_s), False
        elif levelled:
            if len(values) < max(SHORTEST_ARC_S / result.interval_s, _FEWEST_IN_ARC):
                return
            values = values - values.mean()
        key = (system_of(arc.satellite), series)
        if key not in result.records:
            result.records[key] = SeriesStatistics(Autocorrelation(result.interval_s))
        result.records[key].tally.add(values, arc.elevation_deg, levelled, self._pace(arc))
        result.records[key].autocorrelation.add(values)
        if series == RAW_L1:
            result.arcs += 1
            result.sky_map.add(values, arc.azimuth_deg, arc.elevation_deg)
            result.segments.add(values, arc.elevation_deg)

    def _pace(self, arc: Arc) -> float:
        """How fast the satellite crosses the sky, as a share of a medium orbit's pace."""
        if system_of(arc.satellite) not in _WITH_SLOW_SATELLITES:
            return 1.0
        return min(arc.swept_deg / (len(arc.values) * self._result.interval_s * _MEDIUM_ORBIT_DEG_S), 1.0)
