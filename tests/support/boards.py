"""A dashboard's board, fed by hand."""

import json

from gbas_core.approach import Approach
from gbas_core.broadcast import Station
from protocol.messages import StationMessage
from protocol.outbox import Outbox
from testbed.dashboard.board import Board
from testbed.dashboard.views import page_view
from tests.support.reports import START_S

_X_M = 6_378_137.0
PAD = Approach(
    name="home",
    threshold_ecef_m=(_X_M, 10, 0),
    alignment_ecef_m=(_X_M, 10, 100),
    glide_path_deg=90,
    crossing_height_m=0,
    course_width_m=1,
)


def with_pad():
    return StationMessage.from_station(Station(reference_ecef_m=(_X_M, 0, 0), approaches=(PAD,)), START_S)


class Air:
    """Messages on their way to a board."""

    def __init__(self):
        self.board, self.clock_s, self.outboxes = Board("roof"), 100.0, {}

    def send(self, *messages, aircraft=None):
        outbox = self.outboxes.setdefault(aircraft, Outbox("roof", aircraft))
        for message in messages:
            self.board.hear(*outbox.seal(message), self.clock_s)

    def view(self, wanted=None, link_problem=""):
        return json.loads(json.dumps(page_view(self.board, self.clock_s, link_problem, wanted), allow_nan=False))

    def restart(self, aircraft=None):
        return self.outboxes.pop(aircraft)

    def events(self):
        return self.board.events.since(0)["rows"]

    def verdict(self):
        verdict = self.view()["verdict"]
        return verdict["level"], verdict["title"]
