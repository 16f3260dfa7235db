"""Screens the ground engine's results, one window of time after another. It does no I/O and reads no clock."""

from dataclasses import dataclass, replace

import numpy as np

from gbas_core.arrays import Floats
from gbas_core.broadcast import Corrections
from gbas_core.ephemeris_store import EphemerisStore
from gbas_core.errors import InputError
from gbas_core.reasons import Reason
from gbas_core.screening.coverage import NO_SERVICE, Coverage, Inflation
from gbas_core.screening.sky import PiercedSky, skies
from gbas_core.signals import ORDINARY_SLOTS, SLOTS, Filter, systems_of, twin_slots
from lgf_service.engine.result import GroundResult
from lgf_service.engine.settings import GroundSettings
from lgf_service.screening.settings import ScreeningSettings

_MASK_MARGIN_DEG = 0.5  # for a satellite that peaks between two samples, and for antennas away from the centre
_HEADROOM = 1.25  # on a limit that follows measured noise, so that each rise does not call for a new plan


@dataclass(frozen=True, slots=True)
class Outlook:
    """The satellites that can be up during one window, and where they are at its start and end."""

    window: int  # GPS time over the update interval
    skies: list[PiercedSky]
    limit_ratio: (
        Floats  # (SLOTS,) the divergence limit reckoned with, over the error models'; zero for any other satellite
    )

    def covers(self, need: Floats) -> bool:
        return bool((need <= self.limit_ratio).all())


@dataclass(frozen=True, slots=True)
class InflationPlan:
    """What to broadcast during an outlook's window. It holds for any subset, so an exclusion needs no new one."""

    outlook: Outlook
    inflation: Inflation


class Screener:
    def __init__(
        self, ground: GroundSettings, ephemerides: EphemerisStore, settings: ScreeningSettings | None = None
    ) -> None:
        if ground.station.sigma_vig_m_per_m <= 0:
            raise InputError("Screening inflates station.sigma_vig_mm_km, which is 0. Raise it, or remove [screening].")
        settings = settings or ScreeningSettings()
        antennas = tuple(antenna.error_model for antenna in ground.antennas)
        self.coverage = Coverage(ground.station, antennas, settings.rules(), settings.radius_km * 1e3)
        self._ground, self._ephemerides, self._update_s = ground, ephemerides, settings.update_s
        self._plan: InflationPlan | None = None

    def screen(self, result: GroundResult) -> GroundResult:
        """Plan on the spot, for replay and studies. The values do not depend on how the epochs are cut."""
        needs = self.needs(result)
        plans: list[InflationPlan | None] = []
        for time_s, need in zip(result.broadcast.time_s.tolist(), needs, strict=True):
            window = self.window(time_s)
            if not (self._plan and self._plan.outlook.window == window and self._plan.outlook.covers(need)):
                self._plan = self.plan(self.outlook(window, need, time_s))
            plans.append(self._plan)
        return self.apply(result, needs, plans)

    def window(self, time_s: float) -> int:
        return int(time_s // self._update_s)

    def needs(self, result: GroundResult) -> Floats:
        """(T, SLOTS): the limit ratio that a plan must allow each satellite; zero for one without an SFCS correction.

        It is above one where the divergence monitor has only a noisy code to go by, and has raised its limit.
        """
        broadcast = result.broadcast
        needs = np.zeros((len(broadcast), SLOTS))
        if sfcs := broadcast.filters.get(Filter.SFCS):
            in_use = (result.receiver_reason == Reason.OK)[..., None]
            limit_m_s = np.fmax.reduce(in_use * result.divergence_limit_m_s, 1)
            limit_ratio = np.fmax((limit_m_s / self.coverage.divergence_limit_m_s(result.elevation_rad)).round(3), 1)
            needs[:, broadcast.satellites] = limit_ratio * (sfcs.reason == Reason.OK)
        return needs

    def outlook(self, window: int, need: Floats, known_s: float) -> Outlook:
        """From the ephemerides that are in force at `known_s`."""
        slots = np.flatnonzero(np.isin(systems_of(np.arange(ORDINARY_SLOTS)), self._ground.systems))
        if need[ORDINARY_SLOTS:].any():  # The station ranges BeiDou on B1C.
            slots = np.sort(twin_slots(slots))
        choice = self._ephemerides.choose(np.array([known_s]), slots)
        known = choice.reason[0] == Reason.OK
        ends_s = np.array([window, window + 1]) * self._update_s
        ends = skies(choice.table[:, 0, known], slots[known], ends_s, self._ground.station.reference_ecef_m)
        up = np.maximum(*(sky.elevation_rad for sky in ends)) >= np.radians(self._ground.mask_deg - _MASK_MARGIN_DEG)
        covered = np.isin(np.arange(SLOTS), slots[known][up])
        limit_ratio = np.where(covered, np.where(need > 1, _HEADROOM * need, 1.0), 0.0)
        return Outlook(window, [sky.take(up) for sky in ends], limit_ratio)

    def plan(self, outlook: Outlook) -> InflationPlan:
        """The slow step. It touches nothing that the ground engine does, so it may run in another thread."""
        limit_ratio = outlook.limit_ratio[outlook.skies[0].satellites]
        return InflationPlan(outlook, self.coverage.inflation(outlook.skies, limit_ratio))

    def apply(self, result: GroundResult, needs: Floats, plans: list[InflationPlan | None]) -> GroundResult:
        """With a plan for each epoch. Without one there is no SFCS service; outside one, no SFCS correction."""
        broadcast = result.broadcast
        filters, inflations = dict(broadcast.filters), [plan.inflation if plan else NO_SERVICE for plan in plans]
        if sfcs := filters.get(Filter.SFCS):
            allowed = np.array(
                [plan.outlook.limit_ratio if plan else need for plan, need in zip(plans, needs, strict=True)]
            )
            withheld = (needs > allowed)[:, broadcast.satellites]
            least_m = self.coverage.least_ground_sigma_m(result.elevation_rad)
            sigma_m = np.array([[one.ground] for one in inflations]) * np.maximum(sfcs.sigma_m, least_m)
            blank = np.where(withheld, np.nan, 0.0)
            filters[Filter.SFCS] = Corrections(
                sfcs.prc_m + blank,
                sfcs.rrc_m_s + blank,
                sigma_m + blank,
                sfcs.b_m + blank[..., None],
                np.where(withheld, np.uint8(Reason.NOT_SCREENED), sfcs.reason),
            )
        sigma_vig = np.array([one.sigma_vig_m_per_m for one in inflations])
        return replace(result, broadcast=replace(broadcast, filters=filters, sfcs_sigma_vig_m_per_m=sigma_vig))
