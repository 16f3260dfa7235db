"""Reads a pair's recordings for their gradients, in bounded memory.

The navigation engines cannot do this alone, since their monitors exclude the very satellites that have a front.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from gbas_analysis.evaluate.gradients.differences import PairDifferences, pair_differences
from gbas_analysis.evaluate.gradients.measure import Measured, measure
from gbas_analysis.evaluate.gradients.refinement import FilterEstimates
from gbas_analysis.replay.chain import BLOCK_EPOCHS, Cursor
from gbas_analysis.replay.inputs import Inputs
from gbas_analysis.replay.overlay import overlaid
from gbas_analysis.replay.streams import Warn, open_streams
from gbas_core.ephemeris import Ephemeris
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.gps_time import nominal_time_s
from gbas_core.signals import Band
from gbas_formats.measurements.files import read_ephemerides
from gbas_formats.tables.truth import read_truth

_SPACING_S = 5.0  # faster recordings are thinned to this
_EPOCHS_AT_ONCE = 5000


def measure_pair(inputs: Inputs, estimates: FilterEstimates, warn: Warn) -> Iterator[Measured]:
    """Between the first reference receiver and the aircraft, for each stretch of a long recording."""
    station_ecef_m, blocks = np.array(inputs.ground.antennas[0].position_ecef_m), []
    for block in _differences(overlaid(inputs) if inputs.events else inputs, warn):
        blocks.append(block)
        if sum(len(one.time_s) for one in blocks) >= 2 * _EPOCHS_AT_ONCE:  # so that the last stretch is long too
            half = len(blocks) // 2
            yield measure(PairDifferences.joined(blocks[:half]), station_ecef_m, estimates)
            blocks = blocks[half:]
    if blocks:
        yield measure(PairDifferences.joined(blocks), station_ecef_m, estimates)


def _differences(inputs: Inputs, warn: Warn) -> Iterator[PairDifferences]:
    store, settings, last_slot = EphemerisStore(), inputs.airborne, -math.inf
    trajectory = read_truth(inputs.truth) if isinstance(inputs.truth, Path) else None

    def add(ephemerides: Iterable[Ephemeris]) -> None:
        store.add(replace(one, from_file=True) for one in ephemerides)

    add(ephemerides := read_ephemerides(inputs.nav_files, warn=warn))
    cursors = [Cursor(one, [add]) for one in open_streams([inputs.ground_files[0], inputs.air_file], ephemerides, warn)]
    station_ecef_m, end_s = np.array(inputs.ground.antennas[0].position_ecef_m), 0.0
    while end_s < math.inf:
        end_s = min(cursor.reach_s(BLOCK_EPOCHS) for cursor in cursors)
        ground, air = (cursor.take(end_s).only(settings.systems) for cursor in cursors)
        if Band.L1 not in ground.tracks or Band.L1 not in air.tracks:
            continue
        time_s, on_ground, in_air = np.intersect1d(
            nominal_time_s(ground.time_s).round(2), nominal_time_s(air.time_s).round(2), return_indices=True
        )
        true_m = trajectory.at(time_s) if trajectory else np.tile(np.array(inputs.truth, float), (len(time_s), 1))
        (kept,) = np.isfinite(true_m[:, 0]).nonzero()
        kept = kept[np.diff(time_s[kept] // _SPACING_S, prepend=last_slot) > 0]
        if len(kept):
            last_slot = time_s[kept[-1]] // _SPACING_S
            ends = ground.take(on_ground[kept]), air.take(in_air[kept])
            yield pair_differences(*ends, station_ecef_m, true_m[kept], store, settings.mask_deg)
