"""Which navigation messages a source carries, so that a lack of ephemerides is blamed on the right cause."""

from collections import Counter, defaultdict

from gbas_core.signals import System
from gbas_formats.decoding.readings import SYSTEM_NAMES

# A receiver that has just started may deliver either kind first. In the time that one satellite takes to send this many
# of the fastest undecoded message, it also sends two subframes of the one that we decode.
_ENOUGH_FRAMES = 5
_DECODED = {
    System.GPS: "LNAV, on L1 C/A",
    System.BEIDOU: "D1 or D2, on B1I, B2I or B3I",
    System.QZSS: "LNAV, on L1 C/A",
}


class NavigationMessages:
    def __init__(self) -> None:
        self.decoded: set[System] = set()  # the constellations with a message that can give an ephemeris
        self.undecoded: defaultdict[System, set[str]] = defaultdict(set)  # the names of the other messages
        self._frames: Counter[tuple[System, str, int]] = Counter()

    def hear_undecoded(self, system: System, name: str, prn: int) -> None:
        self._frames[system, name, prn] += 1
        if self._frames[system, name, prn] == _ENOUGH_FRAMES:
            self.undecoded[system].add(name)

    def complaint(self, system: System) -> str:
        """The cause and the remedy if this constellation has only messages that are not decoded. Otherwise nothing."""
        if system in self.decoded or system not in _DECODED or not (names := self.undecoded.get(system)):
            return ""
        return (
            f"The only navigation data of {SYSTEM_NAMES[system]} here is {' and '.join(sorted(names))}, which is not "
            f"decoded. Its ephemerides must come from {_DECODED[system]}: turn such a signal on in the receiver, or "
            "give a navigation file that has them."
        )
