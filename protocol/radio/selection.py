"""Which satellites and bands of an epoch go on the air, where the line cannot carry them all.

GPS and Galileo come first, since an aircraft's receiver may have nothing else, and the others' faults are bounded
against them. The others fill the room that they leave, and so take nothing from them.
"""

from dataclasses import dataclass, replace

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints, filled
from gbas_core.broadcast import BandCorrections, Broadcast, Corrections
from gbas_core.channels.pairs import IFREE_BY_PREFERENCE
from gbas_core.geodesy import direction_enu
from gbas_core.reasons import Reason
from gbas_core.signals import ESTABLISHED, IFREE_FILTERS, SLOTS, Band, Filter, Mode, System, systems_of
from gbas_core.usefulness import most_useful_first

_LEAST_FOR_SERVICE = 6  # satellites. With fewer of GPS and Galileo, all constellations are equal.
_LEAD_TO_CHANGE_PAIR = 1.5  # a change ends the arcs of a whole band
_ONE_BAND_WEIGHT = 0.25  # such a satellite serves neither DFree nor IFree


@dataclass(frozen=True, slots=True)
class Contents:
    """What is sent of each satellite, besides SFCS and DFree."""

    pairs: int  # of bands, for IFree: none, one or all
    bands: int  # with code and carrier: none, two or all. Two are the first band and that pair's second.


class Selection:
    """Give it each epoch with `begin`, and tell it with `note_sent` what went out."""

    def __init__(self) -> None:
        self._direction = np.tile([0.0, 0.0, 1.0], (SLOTS, 1))
        self._pairs = dict.fromkeys(System, IFREE_BY_PREFERENCE[0])  # the one to keep if only one fits
        self._sent = np.zeros(SLOTS, bool)

    def set_sky(self, satellites: Ints, azimuth_rad: Floats, elevation_rad: Floats) -> None:
        self._direction[satellites] = direction_enu(filled(azimuth_rad), filled(elevation_rad))

    def begin(self, broadcast: Broadcast, keep_pairs: bool) -> None:
        """`keep_pairs` says that aircraft have been getting only one pair."""
        self._broadcast, self._systems = broadcast, systems_of(broadcast.satellites)
        self._first: Bools = ESTABLISHED[self._systems]
        self._first |= self._first.sum() < _LEAST_FOR_SERVICE
        self.first_count = int(self._first.sum())
        sent = self._sent[broadcast.satellites]
        # How many it takes to keep all that were sent, though one that comes first has risen since.
        self.sent_count = int((sent | self._first & (sent & ~self._first).any()).sum())
        self._order: Ints | None = None
        shared = self._fuller_pair(self._first, self._pairs[System.GPS], _LEAD_TO_CHANGE_PAIR if keep_pairs else 1)
        for system in System:
            held = self._pairs[system] if keep_pairs and not ESTABLISHED[system] else shared
            own = (self._systems == system) & ~ESTABLISHED[system]
            self._pairs[system] = self._fuller_pair(own, held, _LEAD_TO_CHANGE_PAIR)

    def _fuller_pair(self, among: Bools, held: Filter, lead: float) -> Filter:
        filters = self._broadcast.filters
        counts = {
            name: (filters[name].reason == Reason.OK)[0, among].sum() for name in filters if name.mode == Mode.IFREE
        }
        return (
            max(counts, key=counts.__getitem__)
            if max(counts.values(), default=0) > lead * counts.get(held, 0)
            else held
        )

    def kept(self, count: int, contents: Contents, all_alike: bool = False) -> Broadcast:
        """The `count` most useful satellites. Those that only fill the room get two bands, unless `all_alike`."""
        whole, chosen = self._broadcast, self._chosen(count)
        in_full = chosen & (self._first | all_alike)
        pair = np.array([self._pairs[system] for system in System])[self._systems]

        def with_pair(name: Filter | None, every_pair: bool) -> Bools:
            return np.asarray(chosen & (pair == name) | in_full & every_pair)

        by_filter = {
            name: with_pair(name, contents.pairs > 1) if name.mode == Mode.IFREE else chosen
            for name in whole.filters
            if contents.pairs or name.mode != Mode.IFREE
        }
        by_band = {
            band: chosen if band == Band.L1 else with_pair(IFREE_FILTERS.get(band), contents.bands > 2)
            for band in (whole.bands if contents.bands else ())
        }
        # A front on any satellite ends DFree and SFCS on the others, so an alarm is sent even without corrections.
        listed = chosen | whole.iono_alarm[0]
        return replace(
            whole,
            satellites=whole.satellites[listed],
            issue=np.where(chosen, whole.issue, -1)[:, listed],
            iono_alarm=whole.iono_alarm[:, listed],
            coarse_monitor=whole.coarse_monitor[:, listed],
            filters={name: _filter(whole.filters[name], has, listed) for name, has in by_filter.items() if has.any()},
            bands={band: _band(whole.bands[band], has, listed) for band, has in by_band.items() if has.any()},
        )

    def note_sent(self, count: int) -> None:
        self._sent[:] = False
        self._sent[self._broadcast.satellites] = self._chosen(count)

    def _chosen(self, count: int) -> Bools:
        satellites = self._broadcast.satellites
        if count in (self.first_count, len(satellites)):
            return self._first | (count == len(satellites))
        if self._order is None:
            self._order = most_useful_first(
                satellites, self._direction[satellites], self._weight(), self._sent[satellites], self._first
            )
        return np.isin(np.arange(len(satellites)), self._order[:count])

    def _weight(self) -> Floats:
        """The corrections' sigmas follow the elevation, the antennas' multipath and the age of the smoothing."""
        weight = np.zeros(len(self._systems))
        for name, share in ((Filter.SFCS, _ONE_BAND_WEIGHT), (Filter.DFREE, 1.0)):
            if corrections := self._broadcast.filters.get(name):
                weight = np.fmax(weight, share / corrections.sigma_m[0] ** 2)
        return weight


def _filter(corrections: Corrections, sent: Bools, listed: Bools) -> Corrections:
    """The encoder passes over the numbers wherever the reason is not OK."""
    reason = np.where(sent, corrections.reason, np.uint8(Reason.NO_CORRECTION))
    return Corrections(*(array[:, listed] for array in replace(corrections, reason=reason).arrays()))


def _band(corrections: BandCorrections, sent: Bools, listed: Bools) -> BandCorrections:
    """The encoder passes over a signal that lacks any number."""
    code_m = np.where(sent, corrections.code_m, np.nan)
    return BandCorrections(*(array[:, listed] for array in replace(corrections, code_m=code_m).arrays()))
