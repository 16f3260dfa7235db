"""The ground engine's intermediate values, as named columns for researchers."""

from collections.abc import Mapping

import numpy as np

from gbas_core.alarms import Alarm, monitor_columns
from gbas_core.arrays import Floats
from gbas_core.channels.noise import Noise
from gbas_core.channels.processor import Channels
from gbas_core.reasons import Reason
from gbas_core.signals import IFREE_FILTERS, RANGING_BANDS, Filter
from lgf_service.engine.corrections import Corrected


def ground_details(
    channels: Channels, raw_m: Mapping[Filter, Floats], noise: Noise, corrected: Corrected, alarms: list[Alarm]
) -> dict[str, Floats]:
    """The names do not depend on which bands have been seen so far, so that a table can be streamed."""
    blank = np.full(channels.code_m.shape, np.nan)
    names = (Filter.SFCS, Filter.DFREE, *IFREE_FILTERS.values())
    columns = {"pseudorange_m": channels.code_m, "cn0_dbhz": channels.cn0_dbhz}
    for name in names:
        running = name in channels.filters
        columns[f"smoothed_{name}_m"] = channels.filters[name].range_m if running else blank
        columns[f"raw_correction_{name}_m"] = raw_m.get(name, blank)
        columns[f"sigma_{name}_m"] = np.sqrt(noise.variance_m2.get(name, blank))
        columns[f"share_{name}"] = corrected.shares.get(name, blank)
        columns[f"b_{name}_m"] = corrected.filters[name].b_m.swapaxes(1, 2) if running else blank
    idle = [
        Alarm(Reason.DIVERGENCE, blank, np.nan, "m/s", key=Filter.DFREE),
        *(Alarm(Reason.INCONSISTENT, blank, np.nan, "sigmas", key=name) for name in names),
        *(Alarm(Reason.CARRIER_DRIFT, blank, np.nan, "sigmas", key=band) for band in RANGING_BANDS),
    ]
    return columns | dict(sorted(monitor_columns(idle + alarms).items()))
