"""Trying everything that a site or an aircraft needs, without publishing anything or changing a receiver's settings."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path

from airborne_client.aircraft import Aircraft, load_aircraft
from airborne_client.outputs.live import LiveOutputs
from airborne_client.outputs.mavlink_line import MavlinkLine
from gbas_core.ephemeris import Ephemeris
from gbas_core.errors import InputError
from gbas_core.geodesy import Position
from gbas_core.survey.absolute import locate
from gbas_core.time_tags import tag_mismatch
from gbas_formats.settings.error_models import load_error_model
from gbas_formats.settings.toml import read_toml
from hw.links.radio import RadioLine
from hw.links.relay import RtcmRelay
from lgf_service.site import Site, load_site
from protocol import signing
from protocol.mqtt.broker import embedded_broker
from protocol.mqtt.link import probe
from testbed.onboard.site import approaches_of
from testbed.site_setup import receiver_checks
from testbed.site_setup.autopilots.enquiry import check_autopilot
from testbed.site_setup.base_checks import SUBJECT, BaseSample
from testbed.site_setup.draft import DraftSite, is_surveyed, load_draft
from testbed.site_setup.findings import Finding, Grade
from testbed.site_setup.sampling import Sample, pooled_ephemerides, take_samples
from testbed.site_setup.survey_checks import check_survey
from testbed.status.delivery import make_senders

File = Site | DraftSite | Aircraft

_ENOUGH_S = 40.0  # every satellite has then sent its whole ephemeris
_ENOUGH_WITH_NAV_S = 5.0
_NO_NAVIGATION_DATA = (
    "Its position needs navigation data, which it sends only once `gbas survey` or the service has set it up. "
    "Check again after one of them has run, or name a navigation file in `nav`."
)


def load(path: Path) -> File:
    tables = read_toml(path)
    if "receiver" in tables:
        return load_aircraft(path)
    return load_site(path) if is_surveyed(tables) else load_draft(path)


async def examine(file: File, most_s: float) -> list[Finding]:
    findings = [_attempt("settings", lambda: _open_named_files(file)) or Finding(Grade.OK, "settings", "They load.")]
    if isinstance(file, DraftSite):
        text = f"Not every antenna has one. Run `gbas survey {file.path} --write`."
        findings.append(Finding(Grade.PROBLEM, "positions", text))
    if isinstance(file, Site):
        findings += check_survey(file)
    nav: list[Ephemeris] = []
    findings += filter(None, [_attempt("settings", lambda: nav.extend(file.nav_ephemerides()))])

    airborne = isinstance(file, Aircraft)
    receivers = [file.receiver] if isinstance(file, Aircraft) else file.receivers
    samples = [Sample(file.make_source(receiver, "", airborne)) for receiver in receivers]
    base = BaseSample(file, file.base, samples[0], nav) if isinstance(file, Aircraft) and file.base else None
    samples += [base] if base else []
    subjects = [SUBJECT if sample is base else f"receiver {number}" for number, sample in enumerate(samples, 1)]
    unread = [_read(sample, nav, subject) for sample, subject in zip(samples, subjects, strict=True)]
    live = [sample for sample in samples if not sample.source.file]
    for sample in live:
        sample.source.options = replace(sample.source.options, check_only=True)

    def has_enough(sample: Sample) -> bool:
        if base and sample is base and base.awaits_position:
            return False
        awaits_ephemerides = not (nav or sample.source.status.polled)
        return sample.gave_up or sample.span_s >= (_ENOUGH_S if awaits_ephemerides else _ENOUGH_WITH_NAV_S)

    checking = asyncio.ensure_future(_check_autopilots(file))
    if base and base.is_relayed:  # both need the autopilot's port
        await checking
    async with base.connected() if base else nullcontext():
        await take_samples(live, lambda: all(map(has_enough, live)), most_s)
    autopilots = await checking
    findings += _judge(samples, subjects, unread, _claimed_positions(file, len(samples)), nav)
    return [*findings, *autopilots, await _check_broker(file), receiver_checks.check_clock(samples)]


def _attempt(subject: str, step: Callable[[], object]) -> Finding | None:
    try:
        step()
    except InputError as error:
        return Finding(Grade.PROBLEM, subject, str(error))
    return None


def _open_named_files(file: File) -> None:
    for receiver in [file.receiver] if isinstance(file, Aircraft) else file.receivers:
        load_error_model(receiver.error_model, file.folder)
    if file.radio:
        RadioLine(file.radio, file.folder, relay=RtcmRelay() if isinstance(file, Aircraft) else None)
    if isinstance(file, Site) and file.signing_key:
        signing.load_private_key(file.beside(file.signing_key))
    if isinstance(file, Site | Aircraft) and file.notifications:
        make_senders(file, file.notifications)
    if isinstance(file, Aircraft):
        LiveOutputs(file.nmea, file.mavlink, file.folder)
        approaches_of(file)
        if file.base:
            load_error_model(file.base.error_model, file.folder)
        if file.station_key:
            signing.load_public_key(file.beside(file.station_key))


def _claimed_positions(file: File, count: int) -> list[Position | None]:
    if isinstance(file, Site):
        return [receiver.position_ecef_m for receiver in file.receivers]
    return [file.truth.position_ecef_m if isinstance(file, Aircraft) and file.truth else None] * count


def _judge(
    samples: Sequence[Sample],
    subjects: Sequence[str],
    unread: Sequence[Finding | None],
    claimed: Sequence[Position | None],
    nav: list[Ephemeris],
) -> Iterator[Finding]:
    store = pooled_ephemerides(samples, nav)
    base = None
    for sample, claimed_m, subject, problem in zip(samples, claimed, subjects, unread, strict=True):
        yield from [problem] if problem else receiver_checks.check_receiver(sample, subject)
        if not len(observations := sample.thinner.observations()):
            continue
        yield from receiver_checks.check_signals(observations, subject)
        if mismatch := tag_mismatch(observations, store):
            yield Finding(Grade.PROBLEM, subject, mismatch)
            continue
        if (own := locate(observations, store)) is None and sample.source.status.polled:
            yield Finding(Grade.UNCHECKED, subject, _NO_NAVIGATION_DATA)
            continue
        if isinstance(sample, BaseSample):
            yield from sample.check_position(own)
            continue
        position = receiver_checks.check_position(own, claimed_m, subject)
        yield position
        if position.verdict != Grade.OK or claimed_m is None:
            continue
        if sample is samples[0]:
            base = observations, claimed_m
        elif base:
            yield receiver_checks.check_offset((base[0], observations), (base[1], claimed_m), store, subject)


def _read(sample: Sample, nav: list[Ephemeris], subject: str) -> Finding | None:
    path = sample.source.file
    return _attempt(subject, lambda: sample.read(path, nav)) if path else None


async def _check_autopilots(file: File) -> list[Finding]:
    findings: list[Finding] = []
    if isinstance(file, Aircraft):
        with suppress(InputError):  # a bad address is named among the settings
            # Beside a link that feeds the GPS, any other only carries texts.
            feeding = [address for address in file.mavlink if MavlinkLine(address, file.folder).feeds_gps]
            for address in feeding or file.mavlink:
                findings += await check_autopilot(address, file.folder, file.check)
    return findings


async def _check_broker(file: File) -> Finding:
    broker = file.broker.anchored(file.folder)
    if isinstance(file, Aircraft) and (file.radio or file.base) and not broker.named:
        origin = "from the base" if file.base else "by radio"
        return Finding(Grade.OK, "broker", f"None is needed: the corrections come {origin}.")
    if broker.embedded and not isinstance(file, Aircraft):
        try:
            async with embedded_broker(broker):
                return Finding(Grade.OK, "broker", f"The station can run its own on {broker.where}.")
        except InputError as error:
            return Finding(Grade.PROBLEM, "broker", f"{error} Or is the station running?")
    if problem := await probe(broker):
        return Finding(Grade.PROBLEM, "broker", problem)
    return Finding(Grade.OK, "broker", f"{broker.where} accepts the connection.")
