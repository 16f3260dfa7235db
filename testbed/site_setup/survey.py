"""The survey of a site: the first antenna's position, and the others' from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gbas_core.arrays import Floats
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.errors import InputError
from gbas_core.survey.absolute import CodePosition, PositionEstimate
from gbas_core.survey.relative import ANTENNAS_SIGMA_ENU_M, RelativePosition, locate_from
from gbas_formats.tables.ppp_results import KnownPosition
from lgf_service.site import ReferenceReceiver
from testbed.site_setup.own_fix import contradicts, own_fix
from testbed.site_setup.reference import Reference, Tie, tie_to
from testbed.site_setup.sampling import Sample
from testbed.site_setup.stated_position import StatedPosition


@dataclass(frozen=True, slots=True)
class Survey:
    sources: list[str]
    own: CodePosition  # the first antenna's own fix
    known: KnownPosition | None
    others: list[RelativePosition]
    warnings: list[str]
    tie: Tie | None  # to the reference station from which `known` comes
    stated: list[tuple[StatedPosition, CodePosition] | None]  # what each receiver says in RTCM 3, with its own fix

    @property
    def first(self) -> PositionEstimate:
        return PositionEstimate(self.known.position_ecef_m, self.known.sigma_enu_m) if self.known else self.own

    @property
    def positions_ecef_m(self) -> list[Floats]:
        return [antenna.position_ecef_m for antenna in (self.first, *self.others)]

    @property
    def accuracies_m(self) -> list[float]:
        """Each antenna's bound, or NaN where the first's is not known."""
        first_m = self.first.accuracy_m
        # From a reference by way of the first antenna, that antenna's phase centre cancels, and one pair's is left.
        twice_m2 = 4 * float(ANTENNAS_SIGMA_ENU_M @ ANTENNAS_SIGMA_ENU_M) if self.tie else 0.0
        return [first_m, *(math.sqrt(first_m**2 + other.accuracy_m**2 - twice_m2) for other in self.others)]


def keeping_better(found: Survey, stated: Sequence[ReferenceReceiver | None], path: Path) -> tuple[Survey, list[int]]:
    """The survey anchored on the site file's best position where that is the better, and the antennas to leave alone.

    A position that states no accuracy may be the better one, unless it lies outside this survey's bound.
    """
    bounds_m = {}
    for index, (antenna, found_m) in enumerate(zip(stated, found.positions_ecef_m, strict=True)):
        if antenna and antenna.survey_accuracy_m is not None:
            if antenna.survey_accuracy_m < found.accuracies_m[index]:
                bounds_m[index] = antenna.survey_accuracy_m
        elif antenna and not found.known and math.dist(antenna.position_ecef_m, found_m) < found.accuracies_m[index]:
            bounds_m[index] = math.inf
    if not bounds_m:
        return found, []
    stated_m = {index: np.array(antenna.position_ecef_m) for index, antenna in enumerate(stated) if antenna}
    best = min(bounds_m, key=lambda index: bounds_m[index])
    shift_m = stated_m[best] - found.positions_ecef_m[best]
    if found.known:
        disagrees = math.hypot(*shift_m) > 1.5 * (found.accuracies_m[best] + bounds_m[best])
    else:
        disagrees = contradicts(found.own, found.own.position_ecef_m + shift_m, bounds_m[best])
    if disagrees:
        raise InputError(
            f"{path} is unchanged: it gives antenna {best + 1} to {bounds_m[best]:g} m, which is better than this "
            f"survey, but the two are {np.linalg.norm(shift_m):.2f} m apart. If the antenna has been moved or that "
            "position is wrong, add --replace."
        )
    offsets_m = [0.0, *(other.accuracy_m for other in found.others)]
    first_m = math.hypot(bounds_m[best], offsets_m[best]) if math.isfinite(bounds_m[best]) else math.nan
    anchored = replace(
        found,
        tie=None,
        known=KnownPosition.within(path.name, found.first.position_ecef_m + shift_m, first_m),
        others=[replace(other, position_ecef_m=other.position_ecef_m + shift_m) for other in found.others],
    )
    # Another antenna keeps its position only if the carriers confirm its offset.
    return anchored, [
        index
        for index, bound_m in bounds_m.items()
        if index == best
        or (
            not bound_m > anchored.accuracies_m[index]
            and math.dist(stated_m[index], anchored.positions_ecef_m[index]) < offsets_m[index] + offsets_m[best]
        )
    ]


def survey(
    samples: Sequence[Sample], store: EphemerisStore, known: KnownPosition | None, reference: Reference | None = None
) -> Survey:
    names = [sample.source.address for sample in samples]
    measured = [sample.thinner.observations() for sample in samples]
    # A source that could not start cuts the others' samples short, so it is reported first.
    every = [*samples, reference.sample] if reference else samples
    for sample in sorted(every, key=lambda sample: not sample.gave_up):
        _check_received(sample)
    own, *near = (own_fix(name, block, store) for name, block in zip(names, measured, strict=True))
    if known and contradicts(own, known.position_ecef_m):
        raise InputError(
            f"{known.origin}: this position is {math.dist(known.position_ecef_m, own.position_ecef_m):.0f} m from "
            f"where {names[0]} finds itself. Check that it is the first antenna's, with an ellipsoidal height."
        )
    if known and (mistake := samples[0].source.facts.marker_mistaken(known.position_ecef_m.tolist())):
        known = replace(known, warnings=[*known.warnings, f"{known.origin} for {names[0]}: {mistake}"])
    tie = tie_to(reference, names[0], measured[0], own, store) if reference else None
    known = tie.antenna if tie else known
    base_m = (known or own).position_ecef_m
    others = []
    for name, block, rough in zip(names[1:], measured[1:], near, strict=True):
        if (found := locate_from(measured[0], base_m, block, rough.position_ecef_m, store)) is None:
            raise InputError(f"{name} and {names[0]} have no time with satellites in common. Record them together.")
        others.append(found)
    warnings = [text for sample in every for text in sample.warnings]
    for sample in every:
        warnings += (f"{sample.source.address}: {text}" for text in sample.source.status.warnings)
    claims = (StatedPosition.of(sample.source.facts) for sample in samples)
    stated = [(one, fix) if one and one.in_rtcm else None for one, fix in zip(claims, (own, *near), strict=True)]
    return Survey(names, own, known, others, warnings + (known.warnings if known else []), tie, stated)


def _check_received(sample: Sample) -> None:
    name, status = sample.source.address, sample.source.status
    if sample.first_s is None:
        why = "`gbas inspect` says what it holds." if sample.source.file else f"{status.detail}. {status.remedy}"
        raise InputError(f"{name} gave no measurements: {why}".strip())
