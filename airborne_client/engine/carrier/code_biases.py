"""Several satellites' codes that are wrong alike, as the all-in-view filter shows them.

A float solution rests on the codes, and one sub-filter does not leave out every such set. A common bias b on a set m is
a shift of the code biases' prior mean. With their prior variance V, estimate e and posterior covariance P, the evidence
for it is m' e / V and its information is m' (1 / V - P / V^2) m. Each set that the evidence favours is a hypothesis.
"""

from dataclasses import dataclass

import numpy as np

from airborne_client.engine.carrier.bank import Estimate, FilterBank
from airborne_client.engine.carrier.errors import CODE_BIAS
from airborne_client.engine.carrier.signal_keys import SATELLITE_OF
from airborne_client.engine.common_bias import favoured_sets
from gbas_core.arrays import Floats, Ints

_FEWEST_SATELLITES = 6


@dataclass(frozen=True, slots=True)
class CodeBiases:
    """H hypotheses."""

    states: Ints  # (K,) of the code biases
    shifts: Floats  # (K, H) m / V
    bias_m: Floats  # (H,)
    sigma_m: Floats  # (H,)

    def response(self, estimate: Estimate) -> Floats:
        """(combinations, H): how each metre of a hypothesis's bias would change the all-in-view filter's estimate."""
        return estimate.with_states[0][:, self.states] @ self.shifts


def code_biases(bank: FilterBank, line_of_sight: Floats) -> CodeBiases | None:
    """`line_of_sight` is (SLOTS, 3). A satellite that has just left still counts, since its code has had its effect."""
    satellites = np.unique(SATELLITE_OF[bank.keys[CODE_BIAS]])
    if len(satellites) < _FEWEST_SATELLITES:
        return None
    states = bank.index(CODE_BIAS, bank.keys[CODE_BIAS])
    member = SATELLITE_OF[bank.keys[CODE_BIAS], None] == satellites
    shifts = member / bank.prior_variance[states, None]
    information = member.T @ shifts - shifts.T @ bank.covariance[0][np.ix_(states, states)] @ shifts
    sets, bias_m, sigma_m = favoured_sets(bank.mean[0, states, 0] @ shifts, information, line_of_sight[satellites])
    return CodeBiases(states, shifts @ sets.T, bias_m, sigma_m) if len(sets) else None
