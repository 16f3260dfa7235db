"""Noise that is correlated in time, drawn a stretch at a time."""

import math
from functools import lru_cache

import numpy as np

from gbas_core.arrays import Floats, Ints
from gbas_core.error_model import ErrorModel
from gbas_core.memory import scan
from gbas_core.noise_processes import autocovariance
from gbas_emulator.draws import Draws

# Of the raw code's variance, where a model gives only a correlation time. The rest is multipath.
_THERMAL_SHARE = 0.1


@lru_cache(maxsize=64)
def _stationary(coefficients: tuple[float, ...]) -> tuple[float, Floats]:
    """The drive that gives a variance of 1, and a square root of the covariance of as many samples as coefficients."""
    order = len(coefficients)
    covariance = autocovariance(coefficients, order)
    lags = np.abs(np.subtract.outer(np.arange(order), np.arange(order)))
    return 1 / math.sqrt(covariance[0]), np.linalg.cholesky(covariance[lags] / covariance[0])


class Autoregression:
    """Independent processes of variance 1, for each satellite and lane, stationary from their first sample."""

    def __init__(self, coefficients: tuple[float, ...], lanes: int, draws: Draws) -> None:
        self._coefficients = np.array(coefficients)
        self._draws = draws
        self._drive, spread = _stationary(coefficients)
        self._past = np.tensordot(spread, draws.normal(len(coefficients), lanes), 1)  # oldest first

    def advance(self, steps: int, satellites: Ints) -> Floats:
        """(1 + steps, lanes, S): the last sample, then the new ones."""
        order, past = len(self._coefficients), self._past[..., satellites]
        values = np.concatenate((past, self._drive * self._draws.normal(steps, past.shape[1], satellites=satellites)))
        if order == 1 and abs(self._coefficients[0]) ** steps > 1e-200:
            # A running sum is quicker than a recursion, while the decay fits a float.
            decay = self._coefficients[0] ** np.arange(steps + 1)[:, None, None]
            values = decay * (values / decay).cumsum(0)
        elif order == 1:
            values[1:] = scan(np.full((steps, 1, 1), self._coefficients[0]), values[1:], past[0])
        else:
            flat, weights = values.reshape(len(values), -1), self._coefficients[::-1].copy()
            for step in range(steps):
                flat[order + step] += weights @ flat[step : order + step]
        self._past[..., satellites] = values[-order:]
        return values[order - 1 :]


def gauss_markov(correlation_time_s: float, interval_s: float, lanes: int, draws: Draws) -> Autoregression:
    return Autoregression((math.exp(-interval_s / correlation_time_s),), lanes, draws)


def with_heavy_tails(normal: Floats, weight: float) -> Floats:
    """Tukey's h distribution, scaled to keep a variance of 1. A `weight` of 0 leaves the values Gaussian."""
    return normal * np.exp(weight / 2 * normal**2) * math.pow(1 - 2 * weight, 0.75) if weight else normal


class UnevenGaussMarkov:
    """Processes of variance 1 at any epochs, however those are cut. Each satellite has an array of `shape`."""

    def __init__(self, correlation_time_s: float, shape: tuple[int, ...], draws: Draws) -> None:
        self._correlation_time_s, self._draws = correlation_time_s, draws
        self._value, self._last_s = draws.normal(*shape), -np.inf

    def draw(self, elapsed_s: Floats, satellites: Ints) -> Floats:
        steps_s = np.diff(elapsed_s, prepend=self._last_s).reshape(-1, *[1] * self._value.ndim)
        keep = np.exp(-steps_s / self._correlation_time_s)
        drive = np.sqrt(1 - keep**2) * self._draws.normal(len(keep), *self._value.shape[:-1])
        values = scan(keep, drive, self._value)
        self._value, self._last_s = values[-1], elapsed_s[-1]
        return values[..., satellites]


class CodeNoiseSource:
    """A model's raw code error over its sigma, on each band."""

    def __init__(self, model: ErrorModel, interval_s: float, bands: int, draws: Draws) -> None:
        self._draws = draws
        self._drawn = 0
        if model.ar_coefficients:
            self._step_s, self._thermal = model.ar_interval_s, 0.0
            self._process = Autoregression(model.ar_coefficients, bands, draws)
        else:
            self._step_s, self._thermal = interval_s, _THERMAL_SHARE
            # Multipath a little slower than the model, so that the sum falls to 1/e at the model's time.
            multipath_s = model.correlation_time_s / (1 + math.log(1 - _THERMAL_SHARE))
            self._process = gauss_markov(multipath_s, interval_s, bands, draws)

    def draw(self, elapsed_s: Floats, satellites: Ints) -> Floats:
        """(T, bands, S). An epoch between two of the process's own samples repeats the earlier."""
        sample = np.floor(elapsed_s / self._step_s + 1e-6).astype(np.intp) - self._drawn
        values = self._process.advance(int(sample[-1]), satellites)[sample]
        self._drawn += int(sample[-1])
        if not self._thermal:
            return values
        thermal = self._draws.normal(*values.shape[:-1], satellites=satellites)
        return math.sqrt(1 - self._thermal) * values + math.sqrt(self._thermal) * thermal
