"""The autocovariance of an autoregressive noise process, and its variance after smoothing.

Coefficients are those of x(n) = a1 x(n-1) + a2 x(n-2) + ... + b(n), where b is the driving noise.
"""

from collections.abc import Sequence

import numpy as np

from gbas_core.arrays import Floats


def is_stationary(coefficients: Sequence[float]) -> bool:
    return bool(np.all(np.abs(np.roots([1.0, *np.negative(coefficients)])) < 1 - 1e-9))


def autocovariance(coefficients: Sequence[float], lags: int) -> Floats:
    """Lags 0 to `lags` - 1 of a stationary process whose driving noise has a variance of 1."""
    order = len(coefficients)
    yule_walker = np.eye(order + 1)
    for lag in range(order + 1):
        for back, coefficient in enumerate(coefficients, 1):
            yule_walker[lag, abs(lag - back)] -= coefficient
    values = np.linalg.solve(yule_walker, np.eye(order + 1)[0]).tolist()
    while len(values) < lags:
        values.append(sum(coefficient * values[-back] for back, coefficient in enumerate(coefficients, 1)))
    return np.array(values[:lags])


def smoothed_variance(covariance: Floats, gain: float) -> float:
    """The steady-state variance after a first-order filter, from the input's autocovariance at lags 0, 1, 2..."""
    memory = (1 - gain) ** np.arange(1, len(covariance))
    return float(gain / (2 - gain) * (covariance[0] + 2 * memory @ covariance[1:]))


def correlation_time_s(correlation: Floats, interval_s: float) -> float | None:
    """The lag at which an autocorrelation first falls to 1/e, or None if it never does."""
    below = np.flatnonzero(correlation <= 1 / np.e)
    if not len(below) or below[0] == 0:
        return None
    lag = int(below[0])
    # Interpolating the logarithm is exact for a Gauss-Markov process, even one faster than the samples.
    before, after = np.log(np.maximum(correlation[lag - 1 : lag + 1], 1e-3))
    return float(interval_s * (lag - 1 + (before + 1) / (before - after)))
