"""The station's compact broadcast, on its line."""

from gbas_core.broadcast import Station
from hw.links.radio import RadioLine
from lgf_service.engine.result import GroundResult
from lgf_service.site import Site
from protocol.radio.transmitter import RadioTransmitter
from protocol.signing import PrivateKey


class RadioBroadcaster:
    def __init__(self, site: Site, station: Station, key: PrivateKey | None, playback_speed: float | None) -> None:
        self.line = RadioLine(site.radio or "", site.folder)
        self._transmitter = RadioTransmitter(site.name, station, self.line.bytes_per_s, key, playback_speed)

    @property
    def problem(self) -> str:
        if self.line.problem or not (shortfall := self._transmitter.shortfall):
            return self.line.problem
        return (
            f"The broadcast does not fit the radio at {self.line.capacity_bit_s:.0f} bit/s: {shortfall}. "
            "If the link carries more, give its ?capacity_bit_s=. Or send less, with mask_deg or systems."
        )

    def send(self, result: GroundResult, interval_s: float | None, station: Station) -> None:
        self._transmitter.set_position_bounds(station)
        self._transmitter.selection.set_sky(result.broadcast.satellites, result.azimuth_rad[0], result.elevation_rad[0])
        self.line.write(self._transmitter.frame(result.broadcast, interval_s))
