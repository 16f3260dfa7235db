"""Says in words what a slow line has cost the broadcast."""

from collections.abc import Mapping

import numpy as np

from gbas_core.broadcast import Broadcast
from gbas_core.reasons import Reason
from gbas_core.signals import constellation_of, satellite_name

_Corrected = Mapping[str, set[int]]  # the satellites that each filter or band has corrections for


def describe_shortfall(whole: Broadcast, kept: Broadcast, slowed_s: float | None, fits: bool) -> str:
    """Empty if it has cost nothing. `slowed_s` is the time between frames, if the line has lengthened that."""
    if not fits:
        return "even SFCS and DFree alone do not arrive in time, so a live aircraft loses the service"
    usable, sent = (set[int]().union(*_by_filter(one).values()) for one in (whole, kept))
    losses = [f"corrections go out only every {slowed_s:g} s"] if slowed_s else []
    if left_out := _lost(_by_filter(whole), _by_filter(kept), sent):
        losses.append(f"it leaves out {left_out}")
    if lacking := _lost(_by_band(whole), _by_band(kept), sent):
        losses.append("the carrier estimator gets nothing" + (f" on {lacking}" if kept.bands else ""))
    if omitted := sorted(usable - sent):
        losses.append(f"it leaves out the satellites that help least, {' '.join(map(satellite_name, omitted))}")
    return "; ".join(losses)


def _by_filter(broadcast: Broadcast) -> _Corrected:
    return {name: set(broadcast.satellites[one.reason[0] == Reason.OK]) for name, one in broadcast.filters.items()}


def _by_band(broadcast: Broadcast) -> _Corrected:
    return {band: set(broadcast.satellites[np.isfinite(one.code_m[0])]) for band, one in broadcast.bands.items()}


def _lost(had: _Corrected, has: _Corrected, sent: set[int]) -> str:
    """The filters or bands that satellites on the air lack."""
    names = []
    for name, satellites in had.items():
        if lacking := sorted(satellites & sent - has.get(name, set())):
            constellations = dict.fromkeys(constellation_of(satellite).name for satellite in lacking)
            names.append(f"{name} of {' and '.join(constellations)}" if has.get(name) else name)
    return ", ".join(names)
