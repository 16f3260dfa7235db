"""State carried from one block of epochs to the next, so that results do not depend on where a stream is cut.

Arrays are (T, lanes, columns): usually epochs, receivers and satellites. A satellite that a block lacks behaves
as if it were there without measurements.
"""

from collections.abc import Hashable
from math import isqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbas_core.arrays import Bools, Floats, Ints, anywhere, everywhere
from gbas_core.signals import SLOTS

_ONE_COLUMN = np.zeros(1, np.intp)


class _State:
    """One state, stored for the latest block's satellites, because indexing by slot at each epoch would be slow."""

    __slots__ = ("by_slot", "columns", "last")

    def __init__(self, like: NDArray[Any], initial: float, slots: int) -> None:
        self.by_slot = np.full((1, like.shape[1], slots), initial, like.dtype)  # holds the other satellites' values
        self.columns: list[int] = []
        self.last = self.by_slot[..., :0]

    def move_to(self, columns: list[int]) -> None:
        self.by_slot[..., self.columns] = self.last
        self.columns, self.last = columns, self.by_slot.take(columns, -1)

    def keep(self, values: NDArray[Any]) -> None:
        self.last = values[-1:].copy()


class Memory:
    """Named states. Call `begin` for each block, then use each name at most once."""

    def __init__(self, slots: int = SLOTS) -> None:
        """Columns are numbered below `slots`."""
        self._slots = slots
        self._states: dict[Hashable, _State] = {}
        self._columns = [0]
        self._present: Bools | None = None

    def begin(self, satellites: Ints = _ONE_COLUMN, present: Bools | None = None) -> "Memory":
        """`present` (T, lanes) marks the epochs that each lane has; `previous` steps over the others."""
        self._columns = satellites.tolist()
        self._present = None if present is None or everywhere(present) else present
        return self

    def __contains__(self, name: Hashable) -> bool:
        return name in self._states

    def _state(self, name: Hashable, like: NDArray[Any], initial: float) -> _State:
        if (state := self._states.get(name)) is None:
            state = self._states[name] = _State(like, initial, self._slots)
        if state.columns != self._columns:
            state.move_to(self._columns)
        return state

    def previous(self, name: Hashable, values: NDArray[Any], missing: float = np.nan) -> NDArray[Any]:
        """Each value at the previous epoch."""
        state = self._state(name, values, missing)
        if len(values) == 1 and self._present is None and values.dtype == state.last.dtype:
            state.by_slot.fill(missing)
            before, state.last = state.last, values.copy()
            return before
        joined = np.concatenate((state.last, values))
        if self._present is None:
            state.by_slot.fill(missing)
        else:
            joined = _carried_forward(joined, self._present[..., None])
            state.by_slot[:, self._present.any(0)] = missing
        state.keep(joined)
        return joined[:-1]

    def recur(self, name: Hashable, keep: Floats, add: Floats, initial: float = 0.0) -> Floats:
        """x[k] = keep[k] x[k-1] + add[k]. Both are finite; without a measurement they must be 1 and 0."""
        state = self._state(name, add, initial)
        result = keep * state.last + add if len(add) == 1 else scan(keep, add, state.last[0])
        state.keep(result)
        return result

    def low_pass(self, name: Hashable, values: Floats, gain: Floats, restart: Bools | None = None) -> Floats:
        """A first-order filter that starts from zero. Where a value or its gain is NaN, it holds and gives NaN."""
        add = gain * values
        fed = np.isfinite(add)
        keep = 1 - gain if restart is None or not anywhere(restart) else (1 - gain) * ~restart
        return np.where(fed, self.recur(name, np.where(fed, keep, 1.0), np.where(fed, add, 0.0)), np.nan)

    def latch(
        self, name: Hashable, values: NDArray[Any], fresh: Bools | np.bool_, initial: float = np.nan
    ) -> NDArray[Any]:
        """(T + 1, ...): the last fresh value, before the block and then at each epoch."""
        state = self._state(name, values, initial)
        joined = _carried_forward(np.concatenate((state.last, values)), fresh)
        state.keep(joined)
        return joined

    def changes(self, name: Hashable, flags: Bools, seen: Bools | np.bool_) -> list[tuple[int, int, int]]:
        """The epoch, lane and column of each flag that differs from when it was last seen. All start false."""
        if name not in self._states and not anywhere(flags):
            return []
        latched = self.latch(name, flags, seen, False)
        return list(zip(*(axis.tolist() for axis in (latched[1:] != latched[:-1]).nonzero()), strict=True))

    def since(self, name: Hashable, happened: Bools, time_s: Floats, *, inclusive: bool = True) -> Floats:
        """Seconds since something last happened, by default this epoch included; +inf if it never has."""
        marks_s = np.where(happened, time_s, -np.inf)
        state = self._state(name, marks_s, -np.inf)
        if len(marks_s) == 1:
            before_s, state.last = state.last, np.maximum(state.last, marks_s)
            return time_s - (state.last if inclusive else before_s)
        last_s = np.maximum.accumulate(np.concatenate((state.last, marks_s)))
        state.keep(last_s)
        return time_s - (last_s[1:] if inclusive else last_s[:-1])

    def hold(self, name: Hashable, raised: Bools, time_s: Floats, wait_s: float) -> Bools:
        """True from each raised flag until the hold time has passed without another."""
        if name not in self._states and not anywhere(raised):
            return raised
        return self.since(name, raised, time_s) < wait_s


def _carried_forward(joined: NDArray[Any], fresh: Bools | np.bool_) -> NDArray[Any]:
    """Forward fill: each row after the first keeps its values where they are `fresh`, and else takes the previous."""
    if len(joined) == 2:
        np.copyto(joined[1:], joined[:1], where=~fresh)
    elif not everywhere(fresh):
        rows = np.zeros(joined.shape, np.intp)
        rows[1:] = fresh * np.arange(1, len(joined))[:, None, None]
        joined = np.take_along_axis(joined, np.maximum.accumulate(rows), 0)
    return joined


def scan(keep: Floats, add: Floats, start: Floats) -> Floats:
    """Run x[k] = keep[k] x[k-1] + add[k] along the first axis.

    A long block is folded into about sqrt(T) runs that advance together from zero and are then chained,
    which takes 2 sqrt(T) interpreter steps instead of T.
    """
    epochs = len(add)
    result = np.empty_like(add)
    done = 0
    if epochs >= 16:
        length = isqrt(epochs)
        done = epochs - epochs % length
        shape = (-1, length, *add.shape[1:])
        decay = np.broadcast_to(keep, add.shape)[:done].reshape(shape).swapaxes(0, 1).copy()
        partial = add[:done].reshape(shape).swapaxes(0, 1).copy()
        for step in range(1, length):
            partial[step] += decay[step] * partial[step - 1]
            decay[step] *= decay[step - 1]
        starts = np.empty_like(partial[0])
        for run in range(len(starts)):
            starts[run] = start
            start = decay[-1, run] * start + partial[-1, run]
        decay *= starts
        np.add(decay, partial, out=result[:done].reshape(shape).swapaxes(0, 1))
    for epoch in range(done, epochs):
        result[epoch] = start = keep[epoch] * start + add[epoch]
    return result
