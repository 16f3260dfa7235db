"""A surveyed antenna's own fix by code, and whether a position that is claimed for it agrees."""

import math

import numpy as np

from gbas_core.arrays import Floats
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.errors import InputError
from gbas_core.geodesy import to_enu_m
from gbas_core.observations import Observations
from gbas_core.survey.absolute import CodePosition, locate
from gbas_core.time_tags import tag_mismatch

_MOVED_M, _MOVED_L1_M = 10.0, 40.0  # a storm in the ionosphere moves a fix on one frequency by tens of metres
_DATUM_M = 3.0  # national datums and the satellites' frame differ by up to about this


def own_fix(name: str, observations: Observations, store: EphemerisStore) -> CodePosition:
    if mismatch := tag_mismatch(observations, store):
        raise InputError(f"{name}: {mismatch}")
    if (own := locate(observations, store)) is None:
        if np.all(store.choose(observations.time_s, observations.satellites).issue < 0):
            raise InputError(
                f"{name}: there is no ephemeris for its time. Give a navigation file of that day with --nav, "
                "or record RXM-SFRBX for a minute or more."
            )
        raise InputError(f"{name} never has five good satellites with ephemerides. Give it a clearer sky, or longer.")
    if own.wander_m > (_MOVED_M if own.iono_free else _MOVED_L1_M):
        raise InputError(
            f"{name}: its fixes wander by {own.wander_m:.0f} m. A survey needs a fixed antenna with a clear sky."
        )
    return own


def contradicts(own: CodePosition, claimed_ecef_m: Floats, accuracy_m: float = 0.0) -> bool:
    horizontal_m, vertical_m = tolerance_m(own)
    east_m, north_m, up_m = to_enu_m(claimed_ecef_m, own.position_ecef_m)
    return not (math.hypot(east_m, north_m) <= horizontal_m + accuracy_m and abs(up_m) <= vertical_m + accuracy_m)


def tolerance_m(own: CodePosition) -> tuple[float, float]:
    """Three sigmas, so that chance does not exceed it, and the offset of a national datum."""
    return 1.5 * own.horizontal_95_m + _DATUM_M, 1.5 * own.vertical_95_m + _DATUM_M
