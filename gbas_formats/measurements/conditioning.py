"""Brings decoded measurements to the conventions that the engines assume, for files and live streams alike."""

from gbas_core.observations import Batch
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.measurements.pacing import Pacing
from gbas_formats.measurements.receiver_clock import Retagger
from gbas_formats.measurements.signs import Signs


class Conditioning:
    """With `preview`, as for a file, the first epochs are examined before any of them is handed on."""

    def __init__(self, facts: FileFacts, preview: bool = False) -> None:
        self._signs, self._retagger, self._pacing = Signs(facts), Retagger(facts), Pacing(facts)
        self._preview = preview

    def apply(self, batch: Batch) -> Batch:
        if not (len(batch.observations) or batch.ephemerides):
            return batch
        if preview := self._preview and len(batch.observations) > 0:
            self._preview = False
            self._signs.preview(batch.observations)
        # The signs come first, since the clock's offset is taken out of carriers that grow with the range.
        batch = self._retagger.retag(Batch(self._signs.correct(batch.observations), batch.ephemerides))
        if preview:
            self._pacing.preview(batch.observations)
        return Batch(self._pacing.thin(batch.observations), batch.ephemerides)
