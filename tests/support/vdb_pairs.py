"""A real pair flown on SFCS, from the native broadcast and from VDB frames alone."""

from dataclasses import replace
from functools import cache

import numpy as np

from airborne_client.engine.airborne import AirborneEngine
from airborne_client.engine.settings import AirborneSettings, replay_correction_age_s
from gbas_core.reasons import Reason
from gbas_core.signals import GPS_SLOTS, Filter, Mode
from protocol.vdb.receiver import VdbReceiver
from protocol.vdb.transmitter import Transmitter
from tests.support.pairs import ground_engine, load


@cache
def native(name):
    pair = load(name)
    ground = ground_engine(pair.truth["base_ecef_m"], pair.ephemerides)
    return ground.settings.station, ground.process([pair.base]).broadcast


@cache
def frames(name):
    station, broadcast = native(name)
    transmitter = Transmitter("TEST", station, 1)
    transmitter.add_ephemerides(load(name).ephemerides)
    return [transmitter.frame(broadcast.take(slice(epoch, epoch + 1))) for epoch in range(len(broadcast))]


def fly(name, station, broadcasts):
    pair = load(name)
    age_s = replay_correction_age_s(np.median(np.diff(pair.base.time_s)))
    air = AirborneEngine(AirborneSettings(mode=Mode.SFCS, max_correction_age_s=age_s))
    air.add_ephemerides(pair.ephemerides)
    air.set_station(station)
    for broadcast in broadcasts:
        air.receive(broadcast)
    return air.process(pair.rover)


@cache
def from_vdb(name):
    receiver = VdbReceiver()
    receiver.add_ephemerides(load(name).ephemerides)
    stations, broadcasts = zip(*map(receiver.receive, frames(name), native(name)[1].time_s), strict=True)
    assert len(set(stations)) == 1
    return fly(name, stations[0], broadcasts)


def from_native(name, galileo=False, sigma_step_m=None):
    """By default with GPS only, like the VDB. With `sigma_step_m`, also with the weights that the VDB gives."""
    station, broadcast = native(name)
    sfcs = broadcast.filters[Filter.SFCS]
    if not galileo:
        gps = broadcast.satellites < GPS_SLOTS
        reason = np.where(gps, sfcs.reason, np.uint8(Reason.NO_CORRECTION))
        sfcs = replace(sfcs, prc_m=np.where(gps, sfcs.prc_m, np.nan), reason=reason)
    if sigma_step_m:
        sfcs = replace(sfcs, sigma_m=np.ceil(sfcs.sigma_m / sigma_step_m) * sigma_step_m)
    return fly(name, station, [replace(broadcast, filters={Filter.SFCS: sfcs})])
