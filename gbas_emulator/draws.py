"""Random numbers. Each receiver, event and constellation has its own stream, so adding one changes no other's."""

import zlib
from collections.abc import Callable

import numpy as np

from gbas_core.arrays import Floats, Ints
from gbas_core.signal_table import CONSTELLATIONS
from gbas_core.signals import ORDINARY_SLOTS, systems_of

_EVERY_SLOT = np.arange(ORDINARY_SLOTS)
Shape = tuple[int, ...]


def random_stream(seed: int, purpose: str) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


class Draws:
    """Independent numbers for each satellite. A result has the shape asked for, and then an axis of satellites."""

    def __init__(self, seed: int, purpose: str) -> None:
        self._seed, self._purpose = seed, purpose
        self._streams = [self.stream(row.name) for row in CONSTELLATIONS]

    def part(self, purpose: str) -> "Draws":
        return Draws(self._seed, f"{self._purpose}, {purpose}")

    def stream(self, purpose: str) -> np.random.Generator:
        """A new generator, for what does not differ by satellite."""
        return random_stream(self._seed, f"{self._purpose}: {purpose}")

    def normal(self, *shape: int, satellites: Ints = _EVERY_SLOT) -> Floats:
        return self._draw(lambda rng, size: rng.standard_normal(size, np.float32), shape, satellites)

    def uniform(self, low: float, high: float, *shape: int) -> Floats:
        return self._draw(lambda rng, size: rng.uniform(low, high, size), shape, _EVERY_SLOT)

    def integers(self, low: int, high: int, *shape: int) -> Floats:
        return np.floor(self.uniform(low, high, *shape))

    def by_clock_group(self, purpose: str, low: float, high: float, count: int) -> Floats:
        """(count, ORDINARY_SLOTS): uniform numbers that are the same for all satellites of a clock group."""
        values = [self.stream(f"{purpose} of {row.clock_group}").uniform(low, high, count) for row in CONSTELLATIONS]
        return np.array(values)[systems_of(_EVERY_SLOT)].T

    def _draw(self, draw: Callable[[np.random.Generator, Shape], np.ndarray], shape: Shape, satellites: Ints) -> Floats:
        counts = np.bincount(systems_of(satellites), minlength=len(self._streams)).tolist()
        parts = [draw(rng, (*shape, count)) for rng, count in zip(self._streams, counts, strict=True)]
        return np.concatenate(parts, -1, dtype=float)
