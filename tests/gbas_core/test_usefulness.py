import numpy as np

from gbas_core.geodesy import direction_enu
from gbas_core.signals import SLOT_BY_NAME
from gbas_core.usefulness import most_useful_first

# Four low ones all round, two side by side overhead, and one that has a clock to itself.
NAMES = ["G01", "G02", "G03", "G04", "G05", "G06", "J01"]
DIRECTION = direction_enu(np.radians([0, 90, 180, 270, 0, 0, 45]), np.radians([15, 15, 15, 15, 89, 88, 50]))


def order(weight=1.0, in_use=(), preferred=()):
    satellites = np.array([SLOT_BY_NAME[name] for name in NAMES])
    found = most_useful_first(
        satellites, DIRECTION, weight * np.ones(7), np.isin(NAMES, in_use), np.isin(NAMES, preferred)
    )
    return [NAMES[index] for index in found]


def test_one_with_its_own_clock_goes_first_and_the_last_one_overhead_stays():
    *kept, _, alone = order()
    assert alone == "J01" and {"G05", "G06"} & set(kept[:4])


def test_one_in_use_gives_way_only_to_a_much_better_one():
    def overhead_first(weight):
        return min(["G05", "G06"], key=order([1, 1, 1, 1, weight, 1, 1], in_use=["G06"]).index)

    assert [overhead_first(1.3), overhead_first(30)] == ["G06", "G05"]


def test_the_preferred_come_first_and_the_unusable_last():
    found = order([0, 1, 1, 1, 1, 1, 1], preferred=["J01"])
    assert (found[0], found[-1]) == ("J01", "G01")
