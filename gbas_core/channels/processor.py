"""From raw measurements to smoothed pseudoranges and monitor statistics. Nothing here needs an orbit."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.b1c import with_b1c_as_first_band
from gbas_core.channels import rates
from gbas_core.channels.alignment import align
from gbas_core.channels.slips import SlipDetector, Steps
from gbas_core.channels.smoothing import Smoothed, filter_inputs, hatch_filter
from gbas_core.error_model import SMOOTHING_S
from gbas_core.memory import Memory
from gbas_core.observations import Observations, Track
from gbas_core.signals import RANGING_BANDS, Band, Filter


@dataclass(frozen=True, slots=True, kw_only=True)
class Channels:
    """Arrays are (T, R, S) unless stated, and NaN where there is no measurement."""

    time_s: Floats  # (T,) nominal epochs
    tag_s: Floats  # (T, R, 1)
    present: Bools  # (T, R)
    spoofed: Bools  # (T, R, 1) by the receiver's own flag; no receiver has measurements at such an epoch
    satellites: Ints  # (S,)
    tracks: Mapping[Band, Track]
    code_m: Floats  # the raw L1 pseudorange
    cn0_dbhz: Floats
    mean_cn0_dbhz: Floats  # over two epochs
    second_cn0_dbhz: Floats
    steps: Steps
    filters: Mapping[Filter, Smoothed]  # SFCS, and those of every second band seen so far
    iono_rate_m_s: Floats
    divergence_m_s: Mapping[Filter, Floats]  # code-carrier divergence of SFCS; and of DFree, free of the ionosphere
    iono_divergence_m_s: Floats  # SFCS's divergence as two carriers measure it, without code noise
    smoothing_s: float


class ChannelProcessor:
    """Runs every filter all the time, so that a switch of mode costs no convergence."""

    def __init__(
        self,
        smoothing_s: float = SMOOTHING_S,
        divergence_s: float = rates.GROUND_DIVERGENCE_S,
        dual_smoothing: bool = False,
    ) -> None:
        self._smoothing_s = smoothing_s
        self._divergence_s = divergence_s
        self._dual_smoothing = dual_smoothing
        self._bands = {Band.L1}
        self._slips = SlipDetector()
        self._memories = {name: Memory() for name in Filter}
        self._common_memory = Memory()

    def process(self, *blocks: Observations) -> Channels:
        """One block for each receiver, always in the same order; at least one has an epoch."""
        ranged = with_b1c_as_first_band(blocks)
        self._bands.update(band for block in ranged for band in block.tracks)
        aligned = align(ranged, [band for band in RANGING_BANDS if band in self._bands])
        steps = self._slips.process(aligned)
        time_s, interval_s, present = aligned.time_s[:, None, None], steps.interval_s, aligned.present

        filters = {}
        divergence_m_s: dict[Filter, Floats] = {}
        for name, source in filter_inputs(aligned, steps, self._dual_smoothing):
            memory = self._memories[name].begin(aligned.satellites, present)
            filters[name] = hatch_filter(memory, source, time_s, interval_s, name.smoothing_s(self._smoothing_s))
            if name in (Filter.SFCS, Filter.DFREE):
                divergence_m_s[name] = rates.divergence_m_s(
                    memory, source.mismatch_m, time_s, interval_s, self._divergence_s
                )
        memory, iono_m = self._common_memory.begin(aligned.satellites, present), steps.monitored_iono_m
        iono_rate_m_s = rates.iono_rate_m_s(memory, iono_m, time_s, interval_s)
        iono_divergence_m_s = rates.divergence_m_s(memory, 2 * iono_m, time_s, interval_s, self._divergence_s)

        l1, *others = aligned.tracks.values()
        before_dbhz = memory.previous("cn0", l1.cn0_dbhz)
        mean_cn0_dbhz = 0.5 * (l1.cn0_dbhz + np.where(np.isnan(before_dbhz), l1.cn0_dbhz, before_dbhz))
        second_cn0_dbhz = np.full(l1.cn0_dbhz.shape, np.nan)
        for track in others:
            second_cn0_dbhz = np.fmax(second_cn0_dbhz, track.cn0_dbhz)
        return Channels(
            time_s=aligned.time_s,
            tag_s=aligned.tag_s,
            present=present,
            spoofed=aligned.spoofed,
            satellites=aligned.satellites,
            tracks=aligned.tracks,
            code_m=l1.code_m,
            cn0_dbhz=l1.cn0_dbhz,
            mean_cn0_dbhz=mean_cn0_dbhz,
            second_cn0_dbhz=second_cn0_dbhz,
            steps=steps,
            filters=filters,
            iono_rate_m_s=iono_rate_m_s,
            divergence_m_s=divergence_m_s,
            iono_divergence_m_s=iono_divergence_m_s,
            smoothing_s=self._smoothing_s,
        )
