"""Which satellites each sub-filter leaves out.

The bank's cost grows with the number of its filters. So with many satellites, one sub-filter leaves out several and
stands for a fault of any of them. That costs little, since a sky with many satellites can spare them.

The established constellations' satellites are grouped among themselves, so the others only ever add to their
sub-filters. Those others share the sub-filters that are left over.
"""

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.signals import SLOTS, is_established

MOST_SUB_FILTERS = 12  # of those that leave out a satellite in use
FEWEST_FOR_NEWER = 2
_ESTABLISHED_SLOTS = is_established(np.arange(SLOTS))
_REGULAR = 1e-6 * np.eye(4)


def regrouped(left_out: Bools, in_use: Ints, line_of_sight: Floats, gone: Bools) -> tuple[Ints, Bools]:
    """The filter from which each sub-filter goes on, and the (sub-filters, SLOTS) satellites that it now leaves out.

    A satellite must be left out by a filter that has never used it. So a new one may join any sub-filter, or get a copy
    of filter 0, and a sub-filter may be split. `line_of_sight` is (SLOTS, 3), and `gone` satellites need no filter.
    """
    groups = [(1 + index, members & ~gone) for index, members in enumerate(left_out) if (members & ~gone).any()]
    active = np.isin(np.arange(SLOTS), in_use)
    new = active & ~(left_out & ~gone).any(0)
    taken = _distribute(groups, active & _ESTABLISHED_SLOTS, new, line_of_sight, MOST_SUB_FILTERS)
    left_over = max(MOST_SUB_FILTERS - taken, FEWEST_FOR_NEWER)
    _distribute(groups, active & ~_ESTABLISHED_SLOTS, new, line_of_sight, left_over)
    return np.array([source for source, _ in groups]), np.array([members for _, members in groups])


def _distribute(groups: list[tuple[int, Bools]], active: Bools, new: Bools, line_of_sight: Floats, most: int) -> int:
    """Changes `groups` so that each active satellite is in one. Returns how many of them have such a satellite."""
    single = np.eye(SLOTS, dtype=bool)

    def busy() -> list[Bools]:
        return [members for _, members in groups if (members & active).any()]

    def dilution(without: Bools) -> float:
        design = np.c_[line_of_sight, np.ones(SLOTS)][active & ~without]
        return float(np.trace(np.linalg.inv(design.T @ design + _REGULAR)[:3, :3]))

    # The satellites that the geometry misses most get sub-filters of their own, and the others join where they do least
    # harm.
    for satellite in sorted(np.flatnonzero(active & new).tolist(), key=lambda one: -dilution(single[one])):
        if len(busy()) < most:
            groups.append((0, single[satellite].copy()))
        else:
            joined = min(busy(), key=lambda members: ((members & active).sum(), dilution(members | single[satellite])))
            joined[satellite] = True
    while len(busy()) < min(most, active.sum()):
        source, members = max(groups, key=lambda group: (group[1] & active).sum())
        satellite = int((members & active).argmax())
        members[satellite] = False
        groups.append((source, single[satellite].copy()))
    return len(busy())
