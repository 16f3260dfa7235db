"""The hybrid's choice of mode (Konno section 5.3). Quick to leave DFree and slow to return, it does not chatter."""

from dataclasses import dataclass

import numpy as np

from airborne_client.engine.settings import SwitchPolicy
from gbas_core.alarms import first_reason
from gbas_core.arrays import Bools, Floats, Ints, filled
from gbas_core.memory import Memory
from gbas_core.reasons import Reason
from gbas_core.signals import MODES, Mode

SFCS, DFREE, IFREE = (MODES.index(mode) for mode in (Mode.SFCS, Mode.DFREE, Mode.IFREE))

_MARGIN = 0.95  # IFree's size must be below this much of DFree's
_RETURN_S = 60.0
# Konno stays on IFree for the rest of the approach; this long after the last exclusion, any approach is over.
_OPERATION_S = 300.0
# The dual-frequency filters restart when the second band returns. SFCS may serve while they settle.
_SETTLING_S = 100.0
_STEADY_S = 20.0  # a band that comes and goes is not back


@dataclass(frozen=True, slots=True)
class Candidate:
    size: Floats  # of its protection levels; NaN without a solution
    available: Bools


class Switch:
    def __init__(self, policy: SwitchPolicy, prefers_dfree: bool = False) -> None:
        """With fixed integers the two modes have nearly the same levels, and `prefers_dfree` settles that tie."""
        self._tie = _MARGIN if prefers_dfree else 1.0
        self._policy = policy
        self._memory = Memory()

    def dual(self, time_s: Floats, dfree: Candidate, ifree: Candidate, iono_excluded: Bools) -> tuple[Ints, Ints]:
        """DFree or IFree for each epoch, and the reason if that is a change."""
        if self._policy == SwitchPolicy.FIRST_EXCLUSION:
            stormy = self._since("exclusion", iono_excluded, time_s) < _OPERATION_S
            wanted = stormy & np.isfinite(ifree.size)
            forced_back = np.isnan(ifree.size) & dfree.available
            on_ifree = self._latch("ifree", wanted, ~stormy | forced_back)
            reason = np.where(forced_back, Reason.MODE_UNAVAILABLE, np.where(wanted, Reason.IONO_EXCLUSION, Reason.OK))
            return np.where(on_ifree, IFREE, DFREE), reason

        dfree_size, ifree_size = filled(dfree.size, np.inf), filled(ifree.size, np.inf)
        forced = dfree.available != ifree.available
        leave = np.where(forced, ifree.available, ifree_size < _MARGIN * dfree_size)
        settled = self._since("ifree better", ifree_size <= self._tie * dfree_size, time_s) >= _RETURN_S
        on_ifree = self._latch("ifree", leave, np.where(forced, dfree.available, settled))
        reason = first_reason(forced.shape, [(forced, Reason.MODE_UNAVAILABLE), (np.True_, Reason.SMALLER_VPL)])
        return np.where(on_ifree, IFREE, DFREE), reason

    def single(self, time_s: Floats, lacks_second_band: Bools, dual_available: Bools) -> Bools:
        """Where to fall back on SFCS. Only a missing band leads there, never a monitor's exclusions."""
        back_s = self._since("lacking", lacks_second_band, time_s)
        return self._latch("sfcs", lacks_second_band, back_s >= np.where(dual_available, _STEADY_S, _SETTLING_S))

    def recently_too_few(self, time_s: Floats, too_few: Bools) -> Bools:
        """Where SFCS is worth solving: the two-band satellites have recently been too few to meet the alert limits."""
        return self._since("too few", too_few, time_s) < _STEADY_S

    def fallback(self, too_few: Bools, recently: Bools, sfcs_available: Bools, dual_available: Bools) -> Bools:
        """Where SFCS replaces too few two-band satellites. It never costs an epoch that they could serve."""
        return self._latch("fallback", too_few & sfcs_available, ~recently | (dual_available & ~sfcs_available))

    def overruled(self, mode: Ints, reason: Ints, choices: list[str | None]) -> tuple[Ints, Ints]:
        """With a plug-in's choices. A change is its doing also when it hands the choice back to us."""
        wanted = np.array([MODES.index(Mode(one)) if one else -1 for one in choices])
        apart = (wanted >= 0) & (wanted != mode)
        was_apart = self._memory.previous("apart", apart[:, None, None], False)[:, 0, 0]
        return np.where(apart, wanted, mode), np.where((wanted >= 0) | was_apart, Reason.PLUGIN_RULE, reason)

    def _since(self, name: str, happened: Bools, time_s: Floats) -> Floats:
        return self._memory.since(name, happened[:, None, None], time_s[:, None, None])[:, 0, 0]

    def _latch(self, name: str, enter: Bools, leave: Bools) -> Bools:
        return self._memory.latch(name, enter[:, None, None], (enter | leave)[:, None, None], False)[1:, 0, 0]
