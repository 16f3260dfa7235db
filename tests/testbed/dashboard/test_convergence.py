import numpy as np
import pytest

from testbed.dashboard.convergence import wait_s
from tests.support import pairs
from tests.support.boards import Air
from tests.support.reports import START_S, solution

TIMES_S = np.arange(1.0, 101)
AVERAGING_M = 20 / np.sqrt(TIMES_S)  # 1 m after 400 s


def test_the_averaging_of_white_noise_is_foretold():
    assert wait_s(TIMES_S, AVERAGING_M, 1) == pytest.approx(300)
    assert wait_s(TIMES_S, AVERAGING_M, 2) == 0


@pytest.mark.parametrize(
    "levels_m",
    [
        AVERAGING_M[:30],
        AVERAGING_M[::-1],
        np.full(100, 1.01),
        100 * AVERAGING_M,
        np.where(TIMES_S < 60, 3, 1.5),
        np.where(TIMES_S < 90, 1, 2) * AVERAGING_M,
    ],
    ids=["too short", "rising", "level", "far off", "one step", "just set back"],
)
def test_there_is_no_estimate_without_ground_for_one(levels_m):
    assert wait_s(TIMES_S[: len(levels_m)], levels_m, 1) is None


def test_the_page_waits_for_the_slower_level_and_forgets_the_trend_after_a_gap():
    air = Air()

    def outlook(second, **changes):
        level_m = 20 / second**0.5
        levels = {"vpl_m": level_m, "val_m": 1, "lpl_m": level_m, "lal_m": 0.8, "available": False}
        air.send(solution(START_S + second, **levels | {"reason": "vpl_over_limit"} | changes), aircraft="N1")
        return air.view()["aircraft"]["outlook"]

    assert [outlook(second) for second in range(1, 101)][-1] == {"wait_s": 525}
    assert outlook(101, reason="too_far") is None
    assert outlook(110) == {"wait_s": None}


@pytest.mark.slow
def test_on_a_real_drive_the_estimate_is_mostly_within_a_factor_of_two():
    solutions, _ = pairs.run_whole("fujisawa-drive")
    known = np.isfinite(solutions.vpl_m)
    time_s, vpl_m = solutions.time_s[known], solutions.vpl_m[known]
    ratios = []
    for limit_m in np.quantile(vpl_m, (0.2, 0.4, 0.6)):
        fits = int(np.argmax(vpl_m <= limit_m))
        estimates_s = {now: wait_s(time_s[: now + 1], vpl_m[: now + 1], limit_m) for now in range(fits - 10)}
        ratios += [(time_s[fits] - time_s[now]) / wait for now, wait in estimates_s.items() if wait]
    assert len(ratios) > 50 and (np.abs(np.log2(ratios)) < 1).mean() > 2 / 3
