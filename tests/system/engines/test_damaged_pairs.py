"""Seeded faults on up to three satellites of real recordings, at either end, with one reference receiver."""

from copy import deepcopy

import numpy as np
import pytest

from gbas_core.signals import Band, iono_ratio, wavelength_m
from tests.support.altered_pairs import shortened
from tests.support.pairs import load, run


def errors_m(kind, size, since_s, band, satellite):
    """On the code and on the carrier."""
    step_m, ramp_m = size * (since_s > 0), 0.005 * size * since_s
    iono_m = np.clip(ramp_m, -40, 40) * iono_ratio(band, satellite)
    return {
        "front": (iono_m, -iono_m),
        "code step": (step_m, 0),
        "second code step": (step_m * (band != Band.L1), 0),
        "range step": (step_m, step_m),
        "range ramp": (ramp_m, ramp_m),
        "code ramp": (ramp_m, 0),
        "slip": (0, np.round(step_m) * wavelength_m(band, satellite)),
    }[kind]


@pytest.mark.parametrize(
    "kind", ["front", "code step", "second code step", "range step", "range ramp", "code ramp", "slip"]
)
def test_nothing_misleads(kind):
    rng = np.random.default_rng(len(kind))
    available = 0
    for name in ("saitama", "fujisawa-drive", "stromlo"):
        pair = deepcopy(shortened(load(name), 270))
        damaged = pair.rover if rng.random() < 0.5 else pair.base
        since_s = np.maximum(damaged.time_s - rng.uniform(*damaged.time_s[[0, -100]]), 0)
        size = rng.choice([-1, 1]) * np.exp(rng.uniform(0, 4))
        shared = np.intersect1d(pair.base.satellites, pair.rover.satellites)
        for satellite in rng.choice(shared, rng.integers(1, 4), replace=False):
            column = np.searchsorted(damaged.satellites, satellite)
            for band, track in damaged.tracks.items():
                code_m, carrier_m = errors_m(kind, size, since_s, band, satellite)
                track.code_m[:, column] += code_m
                track.carrier_m[:, column] += carrier_m
        _, solutions, error_m = run(pair)
        available += solutions.available.sum()
        assert not (solutions.available & (np.abs(error_m[:, 2]) > solutions.vpl_m)).any()
    assert available > 300  # it is not won by refusing
