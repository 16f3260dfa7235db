"""What the airborne engine is told once."""

from dataclasses import dataclass
from enum import StrEnum

from gbas_core.approach import SERVICE_LEVELS, ServiceLevel
from gbas_core.broadcast import MAX_CORRECTION_AGE_S
from gbas_core.error_model import DEFAULT_ERROR_MODEL, SMOOTHING_S, ErrorModel
from gbas_core.plugins import Plugin
from gbas_core.protection import MAX_GRADIENT_M_PER_M
from gbas_core.risk_budget import RiskBudget
from gbas_core.signals import MODES, Estimator, Mode, System

# A base's RTCM 3 comes a second or two late through a caster or a telemetry radio, and some of its epochs are lost.
BASE_LATENESS_S = 2.5
OWN_BASE_AGE_S = MAX_CORRECTION_AGE_S + BASE_LATENESS_S


class SwitchPolicy(StrEnum):
    """Konno section 5.3."""

    SMALLER_VPL = "smaller-vpl"
    FIRST_EXCLUSION = "first-exclusion"


@dataclass(frozen=True, slots=True, kw_only=True)
class AirborneSettings:
    mode: Mode | None = None  # None chooses by `policy`
    policy: SwitchPolicy = SwitchPolicy.SMALLER_VPL
    estimator: Estimator = Estimator.CARRIER  # how DFree and IFree are solved
    error_model: ErrorModel = DEFAULT_ERROR_MODEL
    service: ServiceLevel = SERVICE_LEVELS["cat3"]
    # None takes the station's first approach. Without one, or with a name that the station does not
    # broadcast, the service level's alert limits apply unscaled.
    approach: str | None = None
    mask_deg: float = 5.0
    systems: tuple[System, ...] = tuple(System)
    smoothing_s: float = SMOOTHING_S  # must be the station's
    max_correction_age_s: float = MAX_CORRECTION_AGE_S
    own_base: bool = False  # the corrections are computed aboard, so there is only one sender, and it may move
    max_gradient_m_per_m: float = MAX_GRADIENT_M_PER_M
    iono_bound: bool = True  # off only to show that a campaign can fail
    plugins: tuple[Plugin, ...] = ()  # air monitors, which run after ours, and a rule that overrides `policy`
    # The receiver is imagined, and its ranges have no noise. The carriers then keep the sigmas of their error model.
    exact_ranges: bool = False
    details: bool = False  # fill in Solutions.details

    @property
    def uses_carrier(self) -> bool:
        return self.estimator == Estimator.CARRIER and self.mode != Mode.SFCS

    def may_use(self, mode: Mode) -> bool:
        return self.mode in (None, mode)

    @property
    def budget(self) -> RiskBudget:
        """With the carrier, each mode has a smoothed solution and the dual-frequency modes a second one.

        The papers' system sets nothing aside for its choice of mode.
        """
        return RiskBudget(self.service.risk, len(MODES) + 2 if self.uses_carrier else 1)


def replay_correction_age_s(ground_interval_s: float) -> float:
    """The age limit for a recording: the live one, or enough to span one interval but never two."""
    return max(MAX_CORRECTION_AGE_S, 1.5 * ground_interval_s)
