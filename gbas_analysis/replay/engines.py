"""From inputs to solutions: opens the recordings, sets up the engines and runs the chain."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from airborne_client.engine.settings import AirborneSettings, replay_correction_age_s
from gbas_analysis.replay.chain import Link, Step, run_chain, wire
from gbas_analysis.replay.checks import Checks
from gbas_analysis.replay.inputs import Inputs, warn_of_plugins
from gbas_analysis.replay.streams import Progress, Stream, Warn, open_streams
from gbas_core.broadcast import Broadcast
from gbas_core.errors import InputError
from gbas_core.plugins import failure_text
from gbas_core.signals import Mode
from gbas_formats.measurements.files import read_ephemerides
from lgf_service.virtual import check_virtual, virtual_text, with_virtual_distance

if TYPE_CHECKING:
    from gbas_analysis.replay.vdb_link import VdbLink


def solve(inputs: Inputs, aircraft: Sequence[AirborneSettings], warn: Warn, progress: Progress) -> Iterator[Step]:
    """One ground engine serves an airborne engine for each of `aircraft`. Bad input may show only at the end."""
    if inputs.events:
        from gbas_analysis.replay.overlay import overlaid

        inputs = overlaid(inputs)
    warn_of_plugins("station", inputs.ground_plugins_then, inputs.ground.plugins, warn)
    for settings in aircraft:
        warn_of_plugins("aircraft", inputs.air_plugins_then, settings.plugins, warn)
    ephemerides = read_ephemerides(inputs.nav_files, warn=warn)
    streams = open_streams([*inputs.ground_files, inputs.air_file], ephemerides, warn)
    for stream in streams:
        stream.choose(inputs.ground.systems)
    *ground_streams, air_stream = streams
    inputs = _allowing_for_a_virtual_base(inputs, ground_streams, warn)
    checks = Checks(inputs, streams, ephemerides, warn)
    age_s = replay_correction_age_s(min(stream.interval_s for stream in ground_streams))
    station = replace(inputs.ground, carriers=any(settings.uses_carrier for settings in aircraft))
    aircraft = [replace(settings, max_correction_age_s=age_s) for settings in aircraft]
    vdb = _vdb_link(inputs) if inputs.vdb else None
    ground, engines = wire(station, aircraft, inputs.screening, ephemerides, vdb)
    for step in run_chain(ground, engines, ground_streams, air_stream, link=_link(inputs), vdb=vdb):
        checks.step(ground, step.ground)
        progress(air_stream.fraction_read)
        yield step
    for plugins in (ground.plugins, *(engine.plugins for engine in engines)):
        if plugins.failure:
            warn(failure_text(plugins.failure))
    checks.finish()


def _allowing_for_a_virtual_base(inputs: Inputs, streams: Sequence[Stream], warn: Warn) -> Inputs:
    station, distance_m = inputs.ground.station, inputs.virtual_distance_m
    if distance_m is None:
        found_m = max(stream.facts.station.virtual_distance_m(station.reference_ecef_m) for stream in streams)
        distance_m = station.virtual_distance_m or found_m
        if distance_m:
            warn(f"{virtual_text(distance_m)} If you know that distance, give it with --virtual-distance.")
    check_virtual(distance_m, inputs.screening is not None, inputs.vdb)
    return replace(inputs, ground=with_virtual_distance(inputs.ground, distance_m))


def _vdb_link(inputs: Inputs) -> "VdbLink":
    from gbas_analysis.replay.vdb_link import VdbLink

    if inputs.vdb_id is None:
        raise InputError(
            'The aircraft has link = "vdb", but the station has no vdb_id and so sends it nothing. '
            'Add one to the site file, or set link = "json" in the aircraft\'s.'
        )
    if (mode := inputs.airborne.mode) not in (None, Mode.SFCS):
        raise InputError(
            f'The aircraft has link = "vdb", and VDB messages hold no {mode} corrections. '
            'Leave --mode out, or set link = "json" in the aircraft\'s file.'
        )
    return VdbLink(inputs.vdb_id, inputs.ground)


def _link(inputs: Inputs) -> Link | None:
    if not inputs.link_outages_s:
        return None
    starts_s, ends_s = np.sort(np.array(inputs.link_outages_s).T)

    def link(broadcast: Broadcast) -> Broadcast:
        begun, over = (np.searchsorted(times_s, broadcast.time_s, side="right") for times_s in (starts_s, ends_s))
        return broadcast.take(begun == over)

    return link
