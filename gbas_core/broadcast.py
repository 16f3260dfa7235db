"""What the ground tells the aircraft, as arrays. `protocol` turns these into messages and back."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbas_core.approach import Approach
from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.error_model import SMOOTHING_S
from gbas_core.geodesy import Position
from gbas_core.signals import Band, Filter

MAX_RECEIVERS = 4
MAX_CORRECTION_AGE_S = 3.5
MAX_ANTENNA_SPACING_M = 5000.0
MAX_VIRTUAL_DISTANCE_M = 500_000.0
# A survey worse than this outweighs the least sigma that a range is given, so it is no longer lost in the VPL.
COARSE_SURVEY_M = 0.25


@dataclass(frozen=True, slots=True, kw_only=True)
class Station:
    """What seldom changes."""

    reference_ecef_m: Position
    smoothing_s: float = SMOOTHING_S
    sigma_vig_m_per_m: float = 5e-6
    refractivity: float = 320.0
    refractivity_sigma: float = 30.0
    scale_height_m: float = 7500.0
    max_distance_m: float = 42_000.0
    ephemeris_decorrelation_m_per_m: float = 1.8e-4  # P
    k_md_e: float = 5.0
    approaches: tuple[Approach, ...] = ()
    survey_accuracy_m: float | None = None  # 95%, of the worst antenna's position; None where the site does not say
    antenna_shift_m: float = 0.0  # bounds how far an antenna in use may have moved since it was surveyed
    antenna_reach_m: float = (
        0.0  # from the reference point to the farthest antenna that has a part in `Broadcast.bands`
    )
    # From a virtual station to the real antennas whose measurements it is made of; 0 for a physical station.
    virtual_distance_m: float = 0.0

    @property
    def coarsely_surveyed(self) -> bool:
        return (self.survey_accuracy_m or 0.0) > COARSE_SURVEY_M

    def survey_share_m(self, approach: Approach | None) -> float:
        """What the protection levels allow for the station's position.

        A point that was marked through this station's corrections has the same error as the aircraft, and it cancels
        in the deviations. There the mark's own error is left. A later move of the antenna cancels nowhere.
        """
        if approach is not None and approach.mark_accuracy_m is not None:
            return approach.mark_accuracy_m + self.antenna_shift_m
        return (self.survey_accuracy_m or 0.0) + self.antenna_shift_m

    def approach(self, name: str | None) -> Approach | None:
        """By name, or the first for None."""
        return next((one for one in self.approaches if name in (None, one.name)), None)


@dataclass(frozen=True, slots=True)
class Corrections:
    """One filter's corrections, each (T, S). The numbers are NaN unless `reason` is OK."""

    prc_m: Floats
    rrc_m_s: Floats
    sigma_m: Floats
    b_m: Floats  # (T, S, R); NaN for a receiver that is not used, 0 for one that is used alone
    reason: NDArray[np.uint8]

    def arrays(self) -> list[NDArray[Any]]:
        return [self.prc_m, self.rrc_m_s, self.sigma_m, self.b_m, self.reason]


@dataclass(frozen=True, slots=True)
class BandCorrections:
    """One band's unsmoothed corrections, each (T, S). The numbers are NaN where the signal may not be used.

    An offset that is common to a band and a clock group is free at each epoch, in the code and in the carrier.
    """

    code_m: Floats  # the expected range less the pseudorange
    # The expected range less the carrier, and less a whole number of wavelengths that is constant through an arc.
    carrier_m: Floats
    rate_m_s: Floats  # of `carrier_m`, with the ionosphere and without the receiver's clock; 0 until known
    arc_s: Floats  # how long the carrier's arc has been unbroken, at least
    integer: Bools  # the carrier's ambiguity is a whole number of cycles
    code_sigma_m: Floats  # of white noise and multipath. Each sigma holds without any one receiver too.
    obstructed_sigma_m: Floats  # of a lasting delay by obstacles; 0 under an open sky
    carrier_sigma_m: Floats
    # (T, S, R) the correction less what it would be without that receiver; 0 where the receiver has no part in it
    code_b_m: Floats
    carrier_b_m: Floats

    @classmethod
    def blank(cls, epochs: int, satellites: int, receivers: int) -> "BandCorrections":
        code_m, carrier_m, rate_m_s, arc_s, *sigmas_m = np.full((7, epochs, satellites), np.nan)
        b_m = np.full((2, epochs, satellites, receivers), np.nan)
        return cls(code_m, carrier_m, rate_m_s, arc_s, np.zeros((epochs, satellites), bool), *sigmas_m, *b_m)

    def arrays(self) -> list[NDArray[Any]]:
        return [getattr(self, name) for name in self.__slots__]


@dataclass(frozen=True, slots=True)
class Broadcast:
    """A block of ground epochs."""

    time_s: Floats  # (T,) nominal epochs, increasing
    satellites: Ints  # (S,) slots, increasing
    issue: Ints  # (T, S) Ephemeris.issue, or -1
    filters: Mapping[Filter, Corrections]  # a filter that the station cannot run is left out
    iono_alarm: Bools  # (T, S) the ground's ionosphere-rate monitor holds the satellite
    coarse_monitor: Bools  # (T, S) that monitor's threshold is too high to see Konno's worst front
    receivers: Ints  # (T,) reference receivers in use
    # (T,) the screened sigma_vig for SFCS users: NaN without screening, +inf where no value is enough.
    sfcs_sigma_vig_m_per_m: Floats
    bands: Mapping[Band, BandCorrections] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.time_s)

    def take(self, epochs: slice | Bools | Ints) -> "Broadcast":
        filters = {name: Corrections(*(array[epochs] for array in one.arrays())) for name, one in self.filters.items()}
        bands = {band: BandCorrections(*(array[epochs] for array in one.arrays())) for band, one in self.bands.items()}
        by_epoch = ("time_s", "issue", "iono_alarm", "coarse_monitor", "receivers", "sfcs_sigma_vig_m_per_m")
        return replace(
            self,
            filters=filters,
            bands=bands,
            **{one: getattr(self, one)[epochs] for one in by_epoch},
        )
