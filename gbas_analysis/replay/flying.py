"""An emulation through the real engines, judged against its truth."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from airborne_client.engine.solutions import Solutions
from gbas_analysis.replay.chain import run_chain, wire
from gbas_core.approach import Approach
from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.geodesy import to_enu_m
from gbas_core.gps_time import nominal_time_s
from gbas_core.misleading import lateral_error_m, misleads, vertical_error_m
from gbas_core.plugins import Plugin
from gbas_core.reasons import Event, Reason
from gbas_emulator.emulation import BLOCK_EPOCHS, Emulation
from lgf_service.screening.settings import ScreeningSettings


@dataclass(frozen=True, slots=True)
class Flown:
    """Arrays are (T,), and their numbers are NaN where there is no solution."""

    events: list[Event]  # of ground and air, in order of time
    elapsed_s: Floats
    mode: Ints  # an index into signals.MODES
    reason: Ints
    vpl_m: Floats
    lpl_m: Floats
    val_m: Floats
    vertical_error_m: Floats  # of the height or of the deviation from the glide path, whichever is larger
    lateral_error_m: Floats  # across the runway; without one, the whole horizontal error
    integers: Ints
    # These need `details=True`. The levels are the fault-free ones, with the slew and the survey's share.
    fault_free_vpl_m: Floats
    fault_free_lpl_m: Floats
    ambiguity_residual_sigmas: Floats

    @property
    def available(self) -> Bools:
        return self.reason == Reason.OK

    @property
    def misleading(self) -> Bools:
        return misleads(self.available, self.vertical_error_m, self.vpl_m) | misleads(
            self.available, self.lateral_error_m, self.lpl_m
        )

    @property
    def wrongly_fixed(self) -> Bools:
        """The position rests on integers, and its error is more than any noise in the fixed solution explains."""
        beyond = (self.vertical_error_m > self.fault_free_vpl_m) | (self.lateral_error_m > self.fault_free_lpl_m)
        return self.available & (self.integers > 0) & beyond


def fly(
    emulation: Emulation,
    name: str = "air",
    *,
    consistency_check: bool = True,
    screening: ScreeningSettings | None = None,
    plugins: tuple[Plugin, ...] = (),
    **airborne: Any,
) -> Flown:
    """`airborne` holds changes to the aircraft's settings, such as `mode`."""
    station = replace(emulation.ground_settings(), consistency_check=consistency_check, plugins=plugins)
    ground, (air,) = wire(station, [replace(emulation.airborne_settings(name), plugins=plugins, **airborne)], screening)
    antennas = [emulation.batches(antenna) for antenna in emulation.ground_names]
    streams, link = (antennas, emulation.batches(name)), emulation.link(name)
    steps = run_chain(ground, [air], *streams, link=link, share_ephemerides=False, block_epochs=BLOCK_EPOCHS)
    events: list[Event] = []
    columns: list[tuple[NDArray[Any], ...]] = [(np.empty(0),) * (len(Flown.__slots__) - 1)]
    for step in steps:
        events += step.ground.events if step.ground else []
        for block in step.solutions:
            events += block.events
            errors_m = _errors_m(block, emulation.truth_ecef_m(name, block.time_s), air.approach)
            elapsed_s = np.round(nominal_time_s(block.time_s) - emulation.start_s, 2)
            levels_m = block.vpl_m, block.lpl_m, block.val_m
            columns.append((elapsed_s, block.mode, block.reason, *levels_m, *errors_m, *_fix_columns(block)))
    events.sort(key=lambda event: event.time_s)
    return Flown(events, *map(np.concatenate, zip(*(columns[1:] or columns), strict=True)))


def _fix_columns(solutions: Solutions) -> tuple[NDArray[Any], ...]:
    def detail(name: str, default: float = np.nan) -> Floats:
        return solutions.details.get(name, np.full(len(solutions), default))

    levels_m = (
        detail(f"{level}_h0_m") + detail(f"{level}_slew_m", 0.0) + solutions.survey_share_m for level in ("vpl", "lpl")
    )
    return solutions.integers, *levels_m, detail("ambiguity_residual_sigmas")


def _errors_m(solutions: Solutions, true_m: Floats, approach: Approach | None) -> tuple[Floats, Floats]:
    error_m = to_enu_m(solutions.position_ecef_m, true_m)
    return vertical_error_m(error_m, true_m, approach), lateral_error_m(error_m, true_m, approach)
