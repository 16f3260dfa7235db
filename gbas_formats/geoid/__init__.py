"""The height of the sea above the WGS 84 ellipsoid, from the EGM96 geoid model.

`egm96.xz` holds the 15' grid of NASA and the US National Geospatial-Intelligence Agency, a work of the US government,
as PROJ distributes it in `egm96_15.gtx`. Its 721 rows run north from the south pole and its 1440 columns east from
180 degrees west. The heights are rounded to steps of 5 cm, differenced along both axes, and stored as 16-bit integers.
"""

import lzma
from functools import cache
from importlib import resources

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gbas_core.arrays import Floats, Ints

# The 95% bound that is allowed for the model against a country's own heights. Mountains can exceed it.
GEOID_ACCURACY_M = 2.0
_ROWS, _COLUMNS = 721, 1440
_SPACING_RAD = np.radians(0.25)
_STEP_M = 0.05
# Cubic convolution (Catmull-Rom): the weights of four neighbouring nodes, by rising power of the fraction.
_CUBIC = np.array([[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]) / 2


def geoid_height_m(latitude_rad: ArrayLike, longitude_rad: ArrayLike) -> Floats:
    """Subtract this from a height above the ellipsoid to get the height above the sea."""
    rows, row_weights = _neighbours(np.add(latitude_rad, np.pi / 2))
    columns, column_weights = _neighbours(np.add(longitude_rad, np.pi))
    steps = load_grid()[rows.clip(0, _ROWS - 1)[..., :, None], columns[..., None, :] % _COLUMNS]
    return _STEP_M * np.einsum("...i,...ij,...j->...", row_weights, steps, column_weights)


@cache
def load_grid() -> NDArray[np.int16]:
    """The first call takes some hundredths of a second, so a live output makes it before it starts."""
    packed = lzma.decompress((resources.files(__name__) / "egm96.xz").read_bytes())
    return np.frombuffer(packed, "<i2").reshape(_ROWS, _COLUMNS).cumsum(0, np.int16).cumsum(1, np.int16)


def _neighbours(angle_rad: Floats) -> tuple[Ints, Floats]:
    node, fraction = np.divmod(np.asarray(angle_rad)[..., None] / _SPACING_RAD, 1)
    return node.astype(np.intp) + np.arange(-1, 3), fraction ** np.arange(4) @ _CUBIC
