"""Which satellites each sub-filter leaves out.

The bank's cost grows with the number of its filters. So with many satellites, one sub-filter leaves out several and
stands for a fault of any of them. That costs little, since a sky with many satellites can spare them.
"""

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.risk_budget import SATELLITE_PRIORS, raised_k
from gbas_core.signals import SLOTS

MOST_SUB_FILTERS = 12  # of those that leave out a satellite in use
_USUAL_K = 5.0
_REGULAR = 1e-6 * np.eye(4)


def regrouped(left_out: Bools, in_use: Ints, line_of_sight: Floats, gone: Bools) -> tuple[Ints, Bools]:
    """The filter from which each sub-filter goes on, and the (sub-filters, SLOTS) satellites that it now leaves out.

    A satellite must be left out by a filter that has never used it. So a new one may join any sub-filter, or get a copy
    of filter 0, and a sub-filter may be split. `line_of_sight` is (SLOTS, 3), and `gone` satellites need no filter.
    """
    groups = [(1 + index, members & ~gone) for index, members in enumerate(left_out) if (members & ~gone).any()]
    active, single = np.isin(np.arange(SLOTS), in_use), np.eye(SLOTS, dtype=bool)

    def busy() -> list[Bools]:
        return [members for _, members in groups if (members & active).any()]

    def dilution(without: Bools) -> float:
        design = np.c_[line_of_sight, np.ones(SLOTS)][active & ~without]
        return float(np.trace(np.linalg.inv(design.T @ design + _REGULAR)[:3, :3]))

    def harm(without: Bools) -> tuple[float, ...]:
        """Where the priors are all alike, so are the sub-filters' sizes. Otherwise the level's size decides."""
        if SATELLITE_PRIORS[in_use].max() == SATELLITE_PRIORS.min():
            return (without & active).sum(), dilution(without)
        return (
            dilution(without) * float(raised_k(_USUAL_K, without @ SATELLITE_PRIORS / SATELLITE_PRIORS.min())) ** 2,
        )

    # The satellites that the geometry misses most get sub-filters of their own, and the others join where they do least
    # harm.
    new = in_use[~(left_out & ~gone)[:, in_use].any(0)]
    for satellite in sorted(new.tolist(), key=lambda one: -dilution(single[one])):
        if len(busy()) < MOST_SUB_FILTERS:
            groups.append((0, single[satellite].copy()))
        else:
            min(busy(), key=lambda members: harm(members | single[satellite]))[satellite] = True
    while len(busy()) < min(MOST_SUB_FILTERS, len(in_use)):
        source, members = max(groups, key=lambda group: (group[1] & active).sum())
        satellite = (members & active).argmax()
        members[satellite] = False
        groups.append((source, single[satellite].copy()))
    return np.array([source for source, _ in groups]), np.array([members for _, members in groups])
