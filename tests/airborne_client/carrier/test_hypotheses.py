"""Every satellite has a sub-filter that has never used it, however the sky changes."""

import numpy as np
import pytest

from airborne_client.engine.carrier.hypotheses import MOST_SUB_FILTERS, regrouped
from gbas_core.signals import SLOTS


@pytest.mark.parametrize("seed", range(4))
def test_no_sub_filter_has_used_a_satellite_that_it_stands_for(seed):
    random = np.random.default_rng(seed)
    line_of_sight = random.normal(size=(SLOTS, 3))
    left_out, has_used, known = np.zeros((0, SLOTS), bool), np.zeros((1, SLOTS), bool), np.zeros(SLOTS, bool)
    for _ in range(15):
        active = np.isin(np.arange(SLOTS), random.choice(np.r_[:22, 68:91], random.integers(1, 30), replace=False))
        gone = known & ~active & (random.random(SLOTS) < 0.3)
        sources, left_out = regrouped(left_out, np.flatnonzero(active), line_of_sight, gone)
        has_used = has_used[np.r_[0, sources]] & ~gone | active & ~np.r_[np.zeros((1, SLOTS), bool), left_out]
        known = known & ~gone | active
        np.testing.assert_array_equal(left_out.sum(0), known)
        assert not (has_used[1:] & left_out).any()
        assert (left_out & active).any(1).sum() >= min(active.sum(), MOST_SUB_FILTERS)
        assert not (left_out[:, :68].any(1) & left_out[:, 68:].any(1)).any()  # BeiDou's slots begin at 68


def test_a_large_sky_shares_the_sub_filters_evenly():
    line_of_sight, nobody = np.random.default_rng(0).normal(size=(SLOTS, 3)), np.zeros(SLOTS, bool)
    _, left_out = regrouped(np.zeros((0, SLOTS), bool), np.arange(3 * MOST_SUB_FILTERS), line_of_sight, nobody)
    assert left_out.sum(1).tolist() == [3] * MOST_SUB_FILTERS
