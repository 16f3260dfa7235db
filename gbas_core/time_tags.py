"""Finds time tags that disagree with their own ranges, as when UTC is labelled GPS time or a converter rounds them.

A tag that is late puts every satellite further along its orbit, so each range is wrong by its rate times that delay.
The delay is solved for beside the position and the clocks, as in coarse-time navigation.
"""

import numpy as np

from gbas_core.arrays import Floats
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.geodesy import length
from gbas_core.geometry import fit, project
from gbas_core.observations import Observations
from gbas_core.orbits import at_transmission, geometric_range
from gbas_core.signals import Band, clock_groups_of
from gbas_core.standalone import iono_free_code_m, standard_tropo_m, usable_code_m
from gbas_core.survey.thinning import spread

_EPOCHS = 12
_STEPS_FROM_EARTH_CENTRE, _STEPS = 5, 3
_MASK_SINE = np.sin(np.radians(10.0))
_FALSE_ALARM = 1e-5
_SMALLEST_S = 0.005  # the ionosphere and the orbits can imitate a smaller delay


def tag_mismatch(observations: Observations, store: EphemerisStore) -> str:
    """The finding and its remedy, or nothing if the tags fit the ranges."""
    if (late_s := tag_delay_s(observations, store)) is None:
        return ""
    size = f"{abs(late_s):,.2f} s" if abs(late_s) > 0.5 else f"{1000 * abs(late_s):.0f} ms"
    return (
        f"Its time tags are {size} {'later' if late_s > 0 else 'earlier'} than its ranges show, which makes every "
        "position wrong. The tags may be in UTC or another time system than the one stated, or have been rounded or "
        "shifted without the ranges. Convert or record it again with the receiver's own tags."
    )


def tag_delay_s(observations: Observations, store: EphemerisStore) -> float | None:
    """How much later the tags are than the ranges show. None unless that is beyond doubt."""
    if not len(observations) or not len(observations.satellites) or Band.L1 not in observations.tracks:
        return None
    observations = observations.take(spread(len(observations), _EPOCHS))
    choice = store.choose(observations.time_s, observations.satellites)
    l1_m = usable_code_m(observations, choice, Band.L1)
    code_m = iono_free_code_m(observations, choice)
    if 4 * np.isfinite(code_m).sum() < 3 * np.isfinite(l1_m).sum():
        code_m = l1_m
    groups, tag_s = clock_groups_of(observations.satellites), observations.time_s[:, None]
    position_m, delay_s = np.zeros((len(observations), 3)), 0.0

    def expected(at_s: Floats) -> tuple[Floats, Floats]:
        state = at_transmission(choice.table, at_s, l1_m)
        range_m, direction = geometric_range(np.nan_to_num(state.position_ecef_m, nan=2e7), position_m[:, None])
        return range_m - state.clock_m, direction

    weight = np.isfinite(code_m).astype(float)
    for _ in range(_STEPS_FROM_EARTH_CENTRE):
        range_m, direction = expected(tag_s)
        position_m += np.nan_to_num(fit(project(direction, weight, groups), code_m - range_m, weight, groups)[0])
    for _ in range(_STEPS):
        range_m, direction = expected(tag_s - delay_s)
        rate_m_s = expected(tag_s - delay_s + 1)[0] - range_m
        sine = np.einsum("tsi,ti->ts", direction, position_m) / np.maximum(length(position_m), 1)[:, None]
        range_m += standard_tropo_m(position_m, np.arcsin(sine.clip(0, 1)))
        weight = np.where(np.isfinite(code_m) & (sine > _MASK_SINE), sine**2, 0.0)
        projection = project(direction, weight, groups)
        if not (used := projection.solved & (projection.redundancy > 1)).any():
            return None
        shift_m, residual_m = fit(projection, code_m - range_m, weight, groups)
        drift_m_s, signature_m_s = fit(projection, -rate_m_s, weight, groups)
        information = (weight * signature_m_s**2)[used].sum()
        change_s = float((weight * signature_m_s * residual_m)[used].sum() / information)
        delay_s += change_s
        position_m += np.nan_to_num(shift_m - change_s * drift_m_s)
        if abs(delay_s) < _SMALLEST_S:
            return None
    # Student's test. Range errors last for minutes, so all the epochs together count as one.
    from scipy.special import stdtrit

    freedom = float(np.median(projection.redundancy[used])) - 1
    variance_m2 = (weight * (residual_m - change_s * signature_m_s) ** 2)[used].sum() / freedom
    return delay_s if delay_s**2 * information > stdtrit(freedom, _FALSE_ALARM / 2) ** 2 * variance_m2 else None
