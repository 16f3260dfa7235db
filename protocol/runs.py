"""Which run speaks under a name. Each start of a service draws a new `run`, which all its messages carry.

After a restart the old run never returns, so one that does return is a second sender with the same name.
"""

from collections import OrderedDict
from typing import TypeVar

T = TypeVar("T")

CONTESTED_S = 10.0  # after both senders were last received, so that a short outage of one does not settle the matter
RUNS_REMEMBERED = 64


class Runs(OrderedDict[str, T]):
    """What a listener keeps about each recent run of one name, in the order in which they were last received."""

    @property
    def latest(self) -> str | None:
        return next(reversed(self), None)

    def note(self, run: str, kept: T) -> bool:
        """Whether this run returns after another one."""
        returns = run in self and run != self.latest
        self[run] = kept
        self.move_to_end(run)
        if len(self) > RUNS_REMEMBERED:
            self.popitem(last=False)
        return returns
