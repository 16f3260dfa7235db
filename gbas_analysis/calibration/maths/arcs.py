"""Cut a stream of blocks into arcs: unbroken runs of one satellite's values."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gbas_analysis.calibration.maths.sky import LookAngles
from gbas_core.arrays import Floats, spells
from gbas_core.geodesy import direction_enu, length

# A longer arc is cut, to bound memory. At 2 Hz this is 7 hours, about the longest that a GPS satellite stays up.
_MOST_SAMPLES = 50_000
_PATH_POINTS = 20


@dataclass(frozen=True, slots=True)
class Arc:
    satellite: int
    values: Floats
    azimuth_deg: Floats
    elevation_deg: Floats

    @property
    def swept_deg(self) -> float:
        """The length of its path across the sky, where that is known."""
        sparse = np.unique(np.linspace(0, len(self.values) - 1, _PATH_POINTS).astype(np.intp))
        towards = direction_enu(np.radians(self.azimuth_deg[sparse]), np.radians(self.elevation_deg[sparse]))
        return float(np.degrees(np.nansum(length(np.diff(towards, axis=0)))))


class ArcCollector:
    def __init__(self) -> None:
        self._open: dict[int, list[NDArray[np.float32]]] = {}

    def add(self, values: Floats, sky: LookAngles) -> Iterator[Arc]:
        """Take a (T, S) block and yield the arcs that ended in it. A NaN ends an arc."""
        present = np.isfinite(values)
        for satellite in sorted(self._open.keys() - set(sky.satellites[present[0]].tolist())):
            yield self._close(satellite)
        for column in np.flatnonzero(present.any(0)):
            satellite = int(sky.satellites[column])
            samples = np.array((values[:, column], sky.azimuth_deg[:, column], sky.elevation_deg[:, column]), "f4")
            for start, end in spells(present[:, column]):
                pieces = self._open.setdefault(satellite, [])
                pieces.append(samples[:, start:end])
                if end < len(values) or sum(piece.shape[1] for piece in pieces) >= _MOST_SAMPLES:
                    yield self._close(satellite)

    def finish(self) -> Iterator[Arc]:
        for satellite in sorted(self._open):
            yield self._close(satellite)

    def _close(self, satellite: int) -> Arc:
        return Arc(satellite, *np.concatenate(self._open.pop(satellite), 1, dtype=float))
