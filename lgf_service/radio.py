"""The station's compact broadcast, on its line."""

from functools import partial

from gbas_core.broadcast import Station
from hw.links.radio import RadioLine
from lgf_service.engine.result import GroundResult
from lgf_service.site import Site
from protocol.radio.transmitter import RadioTransmitter
from protocol.signing import PrivateKey


class RadioBroadcaster:
    def __init__(self, site: Site, station: Station, key: PrivateKey | None, playback_speed: float | None) -> None:
        self.line = RadioLine(site.radio or "", site.folder)
        self._new_run = partial(
            RadioTransmitter, site.name, line_bytes_per_s=self.line.bytes_per_s, key=key, playback_speed=playback_speed
        )
        self._transmitter, self._virtual_distance_m = self._new_run(station), station.virtual_distance_m

    @property
    def alarm(self) -> tuple[str, str]:
        """Its label and text. One that may stand for good has a label of its own, so that it hides no failure."""
        if self.line.problem or not (shortfall := self._transmitter.shortfall):
            return "radio", self.line.problem
        return "radio_capacity" if self._transmitter.only_lacks_spare_room else "radio", (
            f"The broadcast does not fit the radio at {self.line.capacity_bit_s:.0f} bit/s: {shortfall}. "
            "If the link carries more, give its ?capacity_bit_s=. Or send less, with mask_deg or systems."
        )

    def send(self, result: GroundResult, interval_s: float | None, station: Station) -> None:
        if station.virtual_distance_m != self._virtual_distance_m:  # an aircraft reads a run's station data only once
            self._transmitter, self._virtual_distance_m = self._new_run(station), station.virtual_distance_m
        self._transmitter.set_position_bounds(station)
        self._transmitter.selection.set_sky(result.broadcast.satellites, result.azimuth_rad[0], result.elevation_rad[0])
        self.line.write(self._transmitter.frame(result.broadcast, interval_s))
