"""The ground engine as every station runs it, live or offline: with geometry screening if the site asks for it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from gbas_core.observations import Observations
from lgf_service.engine.ground import GroundEngine
from lgf_service.engine.result import GroundResult
from lgf_service.engine.settings import GroundSettings

if TYPE_CHECKING:
    from lgf_service.screening.settings import ScreeningSettings


class ScreenedEngine(GroundEngine):
    """With `can_wait`, screening holds up the epoch that needs it. Otherwise the caller must run `screener`."""

    def __init__(self, settings: GroundSettings, screening: "ScreeningSettings | None", can_wait: bool = True) -> None:
        super().__init__(settings)
        self.screener = None
        if screening:  # these are slow to import
            from lgf_service.screening.runner import ScreeningRunner
            from lgf_service.screening.screener import Screener

            kind: type[Screener | ScreeningRunner] = Screener if can_wait else ScreeningRunner
            self.screener = kind(settings, self.ephemerides, screening)

    def process(self, blocks: Sequence[Observations]) -> GroundResult:
        result = super().process(blocks)
        return self.screener.screen(result) if self.screener else result
