"""Several satellites' codes that are wrong alike, as the all-in-view filter shows them.

A float solution rests on the codes, and one sub-filter does not leave out every such set. A common bias b on a set m is
a shift of the code biases' prior mean. With their prior variance V, estimate e and posterior covariance P, the evidence
for it is m' e / V and its information is m' (1 / V - P / V^2) m. Each set that the evidence favours is a hypothesis.
"""

from dataclasses import dataclass

import numpy as np

from airborne_client.engine.carrier.bank import Estimate, FilterBank
from airborne_client.engine.carrier.differences import Differences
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


def code_biases(bank: FilterBank, epoch: Differences) -> CodeBiases | None:
    satellites, first = np.unique(SATELLITE_OF[epoch.signals], return_index=True)
    if len(satellites) < _FEWEST_SATELLITES:
        return None
    states = bank.index(CODE_BIAS, bank.keys[CODE_BIAS])
    member = SATELLITE_OF[bank.keys[CODE_BIAS], None] == satellites
    shifts = member / bank.prior_variance[states, None]
    information = member.T @ shifts - shifts.T @ bank.covariance[0][np.ix_(states, states)] @ shifts
    sets, bias_m, sigma_m = favoured_sets(bank.mean[0, states, 0] @ shifts, information, epoch.line_of_sight[0, first])
    return CodeBiases(states, shifts @ sets.T, bias_m, sigma_m) if len(sets) else None
