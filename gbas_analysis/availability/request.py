"""From the command's options to a study, refusing those that do not go together."""

from dataclasses import dataclass, replace
from datetime import datetime
from enum import StrEnum

from gbas_analysis.availability.maths import konno, shively
from gbas_analysis.availability.maths.antennas import Antennas
from gbas_analysis.availability.maths.client import client_level
from gbas_analysis.availability.maths.engine import AssumedService
from gbas_analysis.availability.maths.levels import Level
from gbas_analysis.availability.maths.outages import OUTAGES
from gbas_analysis.availability.maths.shively import Option
from gbas_analysis.availability.study import EPOCHS, AvailabilityStudy
from gbas_core.almanac import Almanac
from gbas_core.error_model import DEFAULT_ERROR_MODEL
from gbas_core.errors import InputError
from gbas_core.gps_time import DAY_S, WEEK_S, from_utc
from gbas_core.protection import MAX_GRADIENT_M_PER_M
from gbas_core.signals import System, satellite_name
from gbas_formats.almanac.loading import BUILT_IN, load_almanac

TRIAL_EPOCHS = 1440
_STALE_DAYS, _USELESS_DAYS = 14, 180
_CLIENT_SUBSETS = 2048  # its level takes twenty times as long as the papers'


class StudyModel(StrEnum):
    KONNO_DFREE = "konno-dfree"
    KONNO_L5_DFREE = "konno-l5-dfree"
    KONNO_IFREE = "konno-ifree"
    KONNO_HYBRID = "konno-hybrid"
    SHIVELY = "shively"
    TESTBED = "testbed"


@dataclass(frozen=True, kw_only=True)
class Request:
    """None leaves a choice to the model."""

    model: StudyModel
    options: tuple[Option, ...] = ()
    val_m: float = 10.0
    target: float = 0.999
    almanacs: tuple[str, ...] = ()
    systems: tuple[System, ...] | None = None
    date: datetime | None = None
    epochs: int | None = None
    mask_deg: float = 5.0
    outages: str | None = None
    max_critical: int | str | None = None  # or "any"
    max_subsets: int | None = None
    antennas: Antennas = Antennas()  # noqa: RUF009 (frozen)
    distance_m: float | None = None
    gradient_m_per_m: float | None = None
    heading_deg: float | None = None

    def study(self) -> AvailabilityStudy:
        self._check()
        date_s = None if self.date is None else from_utc(self.date)
        almanac, service = self._almanac(date_s), self._service()
        epochs = self.epochs or (EPOCHS if date_s is None else TRIAL_EPOCHS)
        return AvailabilityStudy(
            service=service,
            almanac=almanac,
            date_s=date_s,
            epochs=epochs,
            target=self.target,
            title=f"{self.model} with {', '.join(self.options)}" if self.options else str(self.model),
            assumptions=self._assumptions(service, almanac, epochs),
        )

    def _check(self) -> None:
        has_front = self.model not in (StudyModel.SHIVELY, StudyModel.KONNO_IFREE)
        conflicts = (
            (self.options and self.model != StudyModel.SHIVELY, "--with names Shively's options. Add --model shively."),
            (
                self.gradient_m_per_m is not None and not has_front,
                f"{self.model} has no bound for ionosphere fronts. Leave out --gradient-mm-km, or take konno-dfree.",
            ),
            (
                self.distance_m is not None and self.model == StudyModel.KONNO_IFREE,
                "konno-ifree does not depend on the distance. Leave out --distance-km.",
            ),
            (
                self.heading_deg is not None and Option.PSEUDOLITE not in self.options,
                "--heading-deg only places the pseudolite. Add --with pseudolite, or leave it out.",
            ),
            (
                Option.HISTORICAL in self.options and self.outages not in (None, "historical"),
                "--with historical and --outages both set the state probabilities. Give one of them.",
            ),
            (
                Option.REDUCED_AIR in self.options and self.antennas.air is not None,
                "--with reduced-air replaces the airborne error model. Drop it, or give only --ground-error-model.",
            ),
        )
        for conflict, message in conflicts:
            if conflict:
                raise InputError(message)

    @property
    def _antennas(self) -> Antennas:
        if self.model != StudyModel.TESTBED:
            return self.antennas
        ground, air = self.antennas.ground or DEFAULT_ERROR_MODEL, self.antennas.air or DEFAULT_ERROR_MODEL
        return replace(self.antennas, ground=ground, air=air)

    @property
    def _distance_m(self) -> float:
        usual_m = shively.DISTANCE_M if self.model == StudyModel.SHIVELY else konno.DISTANCE_M
        return usual_m if self.distance_m is None else self.distance_m

    @property
    def _gradient_m_per_m(self) -> float:
        return MAX_GRADIENT_M_PER_M if self.gradient_m_per_m is None else self.gradient_m_per_m

    def _service(self) -> AssumedService:
        antennas = self._antennas
        if self.model == StudyModel.SHIVELY:
            service = shively.service(self.options, antennas, self._distance_m, self.heading_deg or 0.0)
        else:
            paper = konno.Konno(antennas, self._distance_m, self._gradient_m_per_m)
            levels: dict[StudyModel, Level] = {
                StudyModel.KONNO_DFREE: paper.dfree(),
                StudyModel.KONNO_L5_DFREE: paper.l5_dfree(),
                StudyModel.KONNO_IFREE: paper.ifree(),
                StudyModel.KONNO_HYBRID: paper.hybrid(),
                StudyModel.TESTBED: client_level(paper),
            }
            service = AssumedService(level=levels[self.model], outages=OUTAGES["konno"], horizons=antennas.horizons)
        if self.max_critical is not None:
            service = replace(service, max_critical=self.max_critical if isinstance(self.max_critical, int) else None)
        return replace(
            service,
            val_m=self.val_m,
            mask_deg=self.mask_deg,
            outages=OUTAGES[self.outages] if self.outages else service.outages,
            max_subsets=self.max_subsets
            or (_CLIENT_SUBSETS if self.model == StudyModel.TESTBED else service.max_subsets),
        )

    def _almanac(self, date_s: float | None) -> Almanac:
        built_in = [
            name for name in BUILT_IN if System[name.partition("-")[0].upper()] in (self.systems or [System.GPS])
        ]
        near_s = None if date_s is None else date_s + DAY_S / 2
        almanac = load_almanac(self.almanacs or built_in, near_s, self.systems)
        for system in self.systems or ():
            if not almanac.count(system):
                raise InputError(
                    f"{almanac.name} has no healthy {system.name} satellite. Add an --almanac, or change --systems."
                )
        almanac = almanac.only(self.systems or tuple(System))
        return almanac if date_s is None else _for_a_date(almanac, date_s)

    def _assumptions(self, service: AssumedService, almanac: Almanac, epochs: int) -> tuple[tuple[str, str], ...]:
        antennas, (week, tow_s) = self._antennas, divmod(almanac.reference_s, WEEK_S)
        start = f"{self.date:%Y-%m-%d} 00:00 UTC" if self.date else f"week {week:.0f}, {tow_s:.0f} s"
        counts = " and ".join(f"{almanac.count(one)} {one.name}" for one in System if almanac.count(one))
        unhealthy = f"; unhealthy: {', '.join(map(satellite_name, almanac.unhealthy))}" if almanac.unhealthy else ""
        rows = {
            "constellation": f"{almanac.name}: {counts} satellites{unhealthy}",
            "day": f"{epochs} epochs from {start}",
            "mask": f"{service.mask_deg:g} degrees{', and the calibrated horizon' if service.horizons else ''}",
            "outages": next(name for name, values in OUTAGES.items() if values == service.outages),
            "critical": "any number" if service.max_critical is None else f"at most {service.max_critical}",
            "ground": f"{antennas.receivers} x {antennas.ground.name if antennas.ground else 'GAD-C'}",
            "air": antennas.air.name if antennas.air else "AAD-B",
        }
        if self.model != StudyModel.KONNO_IFREE:
            rows["distance"] = f"{self._distance_m / 1000:g} km"
        if self.model not in (StudyModel.KONNO_IFREE, StudyModel.SHIVELY):
            rows["gradient"] = f"{self._gradient_m_per_m * 1e6:g} mm/km"
        if self.model == StudyModel.TESTBED:
            rows["a best case"] = "settled filters, every satellite tracked, and no more noise than the error models"
        if almanac.count(System.BEIDOU):
            rows["BeiDou"] = "every satellite on two bands, with the noise of GPS's pair"
        if service.fixed:
            rows["added sources"] = "never out of service, but they may be critical"
        if Option.PSEUDOLITE in self.options:
            rows["runway"] = f"heading {self.heading_deg or 0:g} degrees"
        return tuple(rows.items())


def _for_a_date(almanac: Almanac, date_s: float) -> Almanac:
    if almanac.nominal:
        raise InputError(
            "--date needs the real satellites, and a built-in constellation is the sky of no date. "
            "Give --almanac with a recent YUMA, SEM or navigation file."
        )
    age_days = max(abs(orbit.toe_s - date_s - DAY_S / 2) for orbit in almanac.ephemerides) / DAY_S
    if age_days > _USELESS_DAYS:
        raise InputError(
            f"{almanac.name} has orbits {age_days:.0f} days from --date, and the limit is {_USELESS_DAYS}. "
            "Check the date, or download a newer almanac."
        )
    if age_days > _STALE_DAYS:
        stale = (
            f"{almanac.name} has orbits {age_days:.0f} days from the date. Satellites may have moved or failed since."
        )
        return replace(almanac, warnings=(*almanac.warnings, stale))
    return almanac
