"""Integer fixing in every filter of the bank. Each sub-filter finds its own integers, so no fault can choose them."""

import numpy as np

from airborne_client.engine.carrier.bank import Estimate, FilterBank
from airborne_client.engine.carrier.errors import AMBIGUITY
from airborne_client.engine.carrier.signal_keys import BAND_OF, GROUP_OF, SATELLITE_OF, WAVELENGTH_M
from gbas_core import integers
from gbas_core.arrays import Bools, Floats, Ints, diagonal, transposed
from gbas_core.risk_budget import RiskBudget
from gbas_core.signals import SLOTS
from gbas_core.statistics import chi_square_limit

# A fix is held, so the risks of successive attempts add up. This many share the budget: half an hour's or more.
_ATTEMPTS = 100
_HELD_CYCLES = 1e-4  # the sigma with which an integer is held
_FIXED_CYCLES = 0.005  # no float combination of ambiguities is known this well
_HOPELESS_CYCLES = 0.3  # an ambiguity dilution of precision beyond which nothing useful can be fixed
_TESTED_CYCLES = 0.2  # beyond this sigma a residual is uniform, and says nothing of the model
_FEWEST_TESTED = 6
_FEWEST_WHOLE = 4  # differences between satellites: three for the position, and one to check them
_RESIDUAL_SIGMAS = 3.0  # a false alarm only puts the fix off
_BIASED_CHI_SQUARE = 25.0
_MOST_SWEEPS = 120  # of the decorrelation in one update; the next update goes on from there


class IntegerFixer:
    def __init__(self) -> None:
        self.complete = False  # every filter has fixed all that it can
        self.rejected = False  # the latest attempt's residuals contradicted the model
        self.biased = np.zeros(SLOTS, bool)  # the satellites of the one sub-filter that explained those residuals
        self.residual_sigmas = np.nan  # the largest among the all-in-view filter's latest new integers
        self._transformation = np.empty((0, 0, 0))
        self._layout: tuple[list[int], list[bool]] = ([], [])

    def attempt(self, bank: FilterBank, signals: Ints, ambiguity: Estimate, growth: Floats, budget: RiskBudget) -> None:
        """Fix what may be fixed among the ambiguities of these signals, and hold it in the bank."""
        wavelength_m, usable = WAVELENGTH_M[signals], bank.uses(SATELLITE_OF[signals])
        self.rejected, self.biased = False, np.zeros(SLOTS, bool)
        covariance, count = _differenced(ambiguity.covariance / np.outer(wavelength_m, wavelength_m), signals, usable)
        if count[0] < _FEWEST_TESTED or np.linalg.slogdet(covariance[0])[1] > 2 * count[0] * np.log(_HOPELESS_CYCLES):
            return
        if self._layout != (layout := (signals.tolist(), usable.ravel().tolist())):
            self._layout, self._transformation = layout, _first_differences(signals, usable)
        try:
            self._transformation, factor = integers.decorrelate(covariance, self._transformation, _MOST_SWEEPS)
        except np.linalg.LinAlgError:  # Rounding has left the covariance indefinite, so no success rate is known.
            return

        # Whole cycles are taken off first, to keep the numbers small. Each reference receiver's part is then taken off
        # too, since the integers must be the same without it.
        cycles = ambiguity.mean / wavelength_m[:, None]
        whole = np.round(cycles[..., :1])
        receivers = 1 + np.flatnonzero(cycles[..., 1:].any((0, 1)))
        estimates = self._transformation @ (cycles[..., :1] - whole - np.c_["-1", 0 * whole, cycles[..., receivers]])
        fix = integers.bootstrap(estimates.transpose(2, 0, 1), factor)
        new = fix.sigma > _FIXED_CYCLES
        sigma = self._tested_sigma(bank, fix.residual[0], fix.sigma * np.sqrt(growth)[:, None], new, count)
        wrong_fix = budget.wrong_fix(len(bank.left_out), len(receivers), len(bank.without_systems)) / _ATTEMPTS
        taken = integers.accepted(fix.residual[0], sigma, wrong_fix)
        without = integers.accepted(fix.residual[1:], sigma, wrong_fix[[len(bank.left_out)]])
        without &= fix.integers[1:] == fix.integers[0]
        taken &= np.logical_and.accumulate(without.all(0), -1)
        if (taken & new).any():
            original = np.asarray(np.linalg.solve(self._transformation, factor), float)
            taken &= _gives_centimetres(original, taken, signals)[:, None]
        self.complete = bool((taken.sum(1) >= count).all())
        if (taken := taken & new).any():
            if taken[0].any():
                self.residual_sigmas = float(np.abs(fix.residual[0, 0] / sigma[0])[taken[0]].max())
            rows = self._transformation * taken[..., None]
            values = taken * fix.integers[0] + (rows @ whole)[..., 0]
            bank.constrain(AMBIGUITY, signals, rows / wavelength_m, values, _HELD_CYCLES**2)

    def _tested_sigma(self, bank: FilterBank, residual: Floats, sigma: Floats, new: Bools, count: Ints) -> Floats:
        """The sigmas, raised by the residuals' spread, and infinite in a filter whose residuals fail their test.

        All combinations that are precise enough are tested, not only those that could be fixed. A few residuals can be
        small by chance however wrong the model is, so at least half of the ambiguities must take part.
        """
        tested = np.logical_and.accumulate(sigma < _TESTED_CYCLES, -1)
        freedom, chi_square = (tested & new).sum(1), ((tested & new) * (residual / sigma) ** 2).sum(1)
        failed = chi_square > chi_square_limit(freedom, _RESIDUAL_SIGMAS)
        passed = ~failed & (tested.sum(1) >= np.maximum(count / 2, _FEWEST_TESTED))
        self.rejected = bool(failed[0])
        much_better = passed & (chi_square < chi_square[0] - _BIASED_CHI_SQUARE)
        (explaining,) = much_better[1 : 1 + len(bank.left_out)].nonzero()
        if self.rejected and len(explaining) == 1:
            self.biased = bank.left_out[explaining[0]]
        spread = np.sqrt(np.maximum(chi_square / np.maximum(freedom, 1), 1))
        return np.where(passed[:, None], sigma * spread[:, None], np.inf)


def _gives_centimetres(factor: Floats, taken: Bools, signals: Ints) -> Bools:
    """Whether each filter's fix would determine enough of the first band's own ambiguities to place the antenna.

    Wide lanes alone are not held. They gain little, and a position that is called fixed would be decimetres off.
    `factor` leads from the independent conditional errors, of which those `taken` vanish, to the ambiguities' errors.
    """
    left = (factor * ~taken[:, None])[:, BAND_OF[signals] == 0]
    covariance = left @ transposed(left)
    apart = diagonal(covariance)[..., None] + diagonal(covariance)[:, None] - 2 * covariance
    return np.tril(apart < _FIXED_CYCLES**2, -1).any(-1).sum(-1) >= _FEWEST_WHOLE


def fixed_count(covariance_m2: Floats, signals: Ints) -> int:
    """The number of independent combinations of these signals' ambiguities that a filter holds at integers."""
    covariance = covariance_m2 / np.outer(WAVELENGTH_M[signals], WAVELENGTH_M[signals])
    return int((np.linalg.eigvalsh(covariance) < (10 * _HELD_CYCLES) ** 2).sum())


def held_variance_m2() -> float:
    return float(WAVELENGTH_M.max() * 10 * _HELD_CYCLES) ** 2


def _differenced(covariance: Floats, signals: Ints, usable: Bools) -> tuple[Floats, Ints]:
    """The covariance with only differences within a group left to fix, and their number in each filter.

    What a group's ambiguities have in common holds the receivers' phase delays, and is no integer. It gets a variance
    of one cycle squared, as does an ambiguity that a filter may not use, so that neither is ever fixed.
    """
    together = (GROUP_OF[signals, None] == GROUP_OF[signals]) & usable[:, None] & usable[..., None]
    mean = together / np.maximum(together.sum(-1, keepdims=True), 1)
    centring = np.eye(len(signals)) * usable[:, None] - mean
    result = centring @ covariance @ transposed(centring) + together
    diagonal(result)[:] += ~usable + _HELD_CYCLES**2
    return result, np.round(np.trace(centring, axis1=1, axis2=2)).astype(np.intp)


def _first_differences(signals: Ints, usable: Bools) -> Floats:
    """The decorrelation starts from each ambiguity less the first of its group. What cannot be fixed comes last."""
    size = len(signals)
    pivot = ((GROUP_OF[signals, None] == GROUP_OF[signals]) & usable[:, None]).argmax(-1)
    differenced = usable & (pivot != np.arange(size))
    rows = np.eye(size) - np.eye(size)[pivot] * differenced[..., None]
    return np.take_along_axis(rows, np.argsort(~differenced, -1, kind="stable")[..., None], 1)
