"""Each antenna's signal strength, multipath and cycle slips, by elevation."""

from collections.abc import Sequence

import numpy as np

from gbas_core.arrays import Floats, filled
from gbas_core.channels.processor import ChannelProcessor, Channels
from gbas_core.memory import Memory
from gbas_core.observations import Observations
from gbas_core.signals import Band, Filter, ordinary_slots
from gbas_core.statistics import median
from lgf_service.engine.settings import GroundSettings
from lgf_service.performance.maths.tallies import BAND_DEG, BANDS

_SETTLED_S = 30.0
_LARGEST_MULTIPATH_M = 10.0  # so that one outlier does not dominate an hour


class SignalMeter:
    def __init__(self, settings: GroundSettings) -> None:
        self._systems = settings.systems
        self._channels = ChannelProcessor()
        self._memory = Memory()

    def process(self, blocks: Sequence[Observations], elevation_rad: Floats) -> tuple[Floats, Floats]:
        """Seconds, and values times seconds: (T, R, Measure, BANDS). `elevation_rad` is by slot; NaN leaves one out."""
        channels = self._channels.process(*(block.only(self._systems) for block in blocks))
        # Only like signals are compared: one receiver's L2C is 10 dB above another's L2 P(Y).
        over_db, *seconds_db = (_over_the_others_db(track.cn0_dbhz) for track in channels.tracks.values())
        second_over_db = np.fmax.reduce([np.nan * over_db, *seconds_db])
        values = np.stack(
            (
                channels.cn0_dbhz,
                channels.second_cn0_dbhz,
                over_db,
                second_over_db,
                _multipath_m2(channels),
                self._slips(channels),
            ),
            2,
        )
        band = np.minimum(np.degrees(elevation_rad[:, ordinary_slots(channels.satellites)]) // BAND_DEG, BANDS - 1)
        member = (band[:, None, :, None] == np.arange(BANDS)).astype(float)
        interval_s = filled(channels.steps.interval_s)[..., None]
        return interval_s * np.isfinite(values) @ member, interval_s * filled(values) @ member

    def _slips(self, channels: Channels) -> Floats:
        """Per hour. With two bands only breaks in the ionosphere-free carrier count, which no storm causes."""
        memory, steps = self._memory.begin(channels.satellites, channels.present), channels.steps
        locked = {band: np.isfinite(track.carrier_m) for band, track in channels.tracks.items()}
        before = {band: memory.previous(band, now, False) for band, now in locked.items()}
        paired, unbroken = np.zeros((2, *steps.carrier_m.shape), bool)
        for band, step_m in steps.iono_free_m.items():
            paired |= locked[band] & before[band]
            unbroken |= np.isfinite(step_m)
        unbroken = np.where(paired, unbroken, np.isfinite(steps.carrier_m))
        return np.where(before[Band.L1], 3600 * ~unbroken / steps.interval_s, np.nan)


def _over_the_others_db(cn0_dbhz: Floats) -> Floats:
    """Against the others' median; of two others the stronger counts, so that a weak one does not flatter the rest."""
    over_db = np.full(cn0_dbhz.shape, np.nan)
    for receiver in range(cn0_dbhz.shape[1] if cn0_dbhz.shape[1] > 1 else 0):
        others_dbhz = np.delete(cn0_dbhz, receiver, 1).swapaxes(1, 2)
        votes_dbhz = np.concatenate((others_dbhz, np.fmax.reduce(others_dbhz, -1, keepdims=True)), -1)
        over_db[:, receiver] = cn0_dbhz[:, receiver] - median(votes_dbhz)[..., 0]
    return over_db


def _multipath_m2(channels: Channels) -> Floats:
    """The code's departure from the smoothed range: DFree's, which has no ionosphere in it, if there are two bands."""
    smoothed = channels.filters.get(Filter.DFREE, channels.filters[Filter.SFCS])
    return np.where(smoothed.age_s >= _SETTLED_S, np.minimum(smoothed.innovation_m**2, _LARGEST_MULTIPATH_M**2), np.nan)
