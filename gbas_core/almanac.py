"""One orbit for each satellite of a constellation, which is enough to predict the geometry."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import median_low

from gbas_core.ephemeris import Ephemeris
from gbas_core.errors import InputError
from gbas_core.gps_time import WEEK_S
from gbas_core.signals import System, satellite_name, system_of

ROLLOVER_S = 1024 * WEEK_S


@dataclass(frozen=True, slots=True)
class Almanac:
    name: str
    orbits: tuple[Ephemeris, ...]  # by slot, unhealthy ones included
    reference_s: float  # where a study's day starts
    nominal: bool = False  # it holds a nominal constellation, not the real one of some date
    warnings: tuple[str, ...] = ()

    @property
    def ephemerides(self) -> tuple[Ephemeris, ...]:
        return tuple(orbit for orbit in self.orbits if not orbit.health)

    @property
    def unhealthy(self) -> tuple[int, ...]:
        return tuple(orbit.satellite for orbit in self.orbits if orbit.health)

    def count(self, system: System) -> int:
        return sum(system_of(orbit.satellite) == system for orbit in self.ephemerides)

    def only(self, systems: Collection[System]) -> "Almanac":
        return replace(self, orbits=tuple(orbit for orbit in self.orbits if system_of(orbit.satellite) in systems))

    def rolled_over_to(self, near_s: float) -> "Almanac":
        """Resolve a ten-bit week number to the 1024-week era that is closest to `near_s`."""
        if self.reference_s >= ROLLOVER_S:
            return self
        shift_s = max(round((near_s - self.reference_s) / ROLLOVER_S), 0) * ROLLOVER_S
        orbits = (replace(one, toe_s=one.toe_s + shift_s, toc_s=one.toc_s + shift_s) for one in self.orbits)
        return replace(self, orbits=tuple(orbits), reference_s=self.reference_s + shift_s)


def from_ephemerides(name: str, ephemerides: Sequence[Ephemeris], near_s: float | None = None) -> Almanac:
    """Each satellite's issue that is closest to `near_s`, or to the middle of them all. In a tie, unhealthy wins."""
    middle_s = median_low(one.toe_s for one in ephemerides) if near_s is None else near_s
    farthest_first = sorted(ephemerides, key=lambda one: (-abs(one.toe_s - middle_s), one.health))
    orbits = _by_slot({one.satellite: one for one in farthest_first}.values())
    return Almanac(name, orbits, median_low(one.toe_s for one in orbits))


def join(parts: Sequence[Almanac]) -> Almanac:
    """Merge the almanacs of several constellations. The first gives the reference time."""
    owners: dict[int, str] = {}
    for part in parts:
        for orbit in part.orbits:
            if orbit.satellite in owners:
                raise InputError(
                    f"{satellite_name(orbit.satellite)} is in both {owners[orbit.satellite]} and {part.name}. "
                    "Give one almanac for each constellation."
                )
            owners[orbit.satellite] = part.name
    return Almanac(
        " + ".join(part.name for part in parts),
        _by_slot(orbit for part in parts for orbit in part.orbits),
        parts[0].reference_s,
        any(part.nominal for part in parts),
        tuple(warning for part in parts for warning in part.warnings),
    )


def _by_slot(orbits: Iterable[Ephemeris]) -> tuple[Ephemeris, ...]:
    return tuple(sorted(orbits, key=lambda orbit: orbit.satellite))
