"""gbas init"""

import os
import tomllib
from pathlib import Path
from typing import Annotated

import typer

from airborne_client.aircraft import Aircraft
from airborne_client.outputs.live import LiveOutputs
from gbas_core.broadcast import MAX_RECEIVERS
from gbas_core.errors import InputError
from gbas_formats.settings.toml import validate
from hw.links.ports import attached_ports
from hw.links.radio import RadioLine
from hw.links.relay import MAVLINK
from hw.sources import make_source
from protocol import signing
from testbed.site_setup.saving import create_files
from testbed.site_setup.stated_position import stated_in_rtcm
from testbed.site_setup.templates import aircraft_text, own_base_text, site_text

_USUAL_PORTS = ("COM3", "COM4") if os.name == "nt" else ("/dev/ttyACM0", "/dev/ttyACM1")


def command(
    folder: Annotated[Path, typer.Argument(help="Gets site.toml, aircraft.toml and a key pair.")] = Path(),
    ground: Annotated[list[str] | None, typer.Option(help="A reference receiver's source; up to four times.")] = None,
    air: Annotated[str | None, typer.Option(help="The aircraft's source.")] = None,
    name: Annotated[str, typer.Option(help="The station's name.")] = "lgf",
    base: Annotated[
        str | None, typer.Option(help="An RTK base's source, or mavlink. Only aircraft.toml is then written.")
    ] = None,
    radio: Annotated[str | None, typer.Option(help="The radio of both the station and the aircraft.")] = None,
    mavlink: Annotated[str | None, typer.Option(help="The autopilot's link.")] = None,
    check: Annotated[bool, typer.Option("--check", help="Also bound the aircraft receiver's own fix.")] = False,
) -> None:
    """Write commented site and aircraft files, and their keys. Without sources, it uses the attached receivers."""
    if mavlink:
        LiveOutputs([], [mavlink], folder)
    if base is not None:
        if ground or radio:
            raise InputError("--base takes the place of a station. Leave out --ground and --radio, or --base.")
        _write_own_base(folder, base, air, mavlink, check)
        return
    if radio:
        RadioLine(radio, folder)
    grounds, air = _assign_receivers([_absolute(source) for source in ground or []], air and _absolute(air))
    if len(set(grounds)) < len(grounds) or len(grounds) > MAX_RECEIVERS:
        raise InputError(f"A station has one to {MAX_RECEIVERS} different receivers. Check --ground.")
    text = aircraft_text(name, air, radio, mavlink, check)
    validate(tomllib.loads(text), Aircraft, "--name, --air, --radio or --mavlink")
    site, aircraft = folder / "site.toml", folder / "aircraft.toml"
    texts = {site: site_text(name, grounds, radio).encode(), aircraft: text.encode()}
    keys = _missing_keys(folder / "station.key", folder / "station.pub")
    folder.mkdir(parents=True, exist_ok=True)
    create_files(texts | keys)
    print(f"Wrote {site}, which reads {', '.join(grounds)},\nand {aircraft}, which reads {air}.")
    print("The station signs with station.key, which is secret. Copy station.pub wherever aircraft.toml goes.")
    for source in grounds:
        if os.path.isfile(source) and (stated := stated_in_rtcm(Path(source))):
            print(f"{source} states {stated}. {stated.advice}")
        elif "://" in source:
            print(f"If {source} states its position in RTCM 1005 or 1006, the survey shows it and how to take it.")
    print(
        f"Check those sources against `gbas receivers`, then run:\n  gbas survey {site} --write\n  gbas doctor {site}"
    )
    print("For centimetres, add --reference to the survey, with a nearby station's file or caster.")


def _write_own_base(folder: Path, base: str, air: str | None, mavlink: str | None, check: bool) -> None:
    if base == MAVLINK and not mavlink:
        raise InputError("--base mavlink needs the autopilot's link. Give it with --mavlink.")
    base = base if base == MAVLINK else _absolute(base)
    air = _assign_receivers([base], air and _absolute(air))[1]
    aircraft, text = folder / "aircraft.toml", own_base_text(base, air, mavlink, check)
    validate(tomllib.loads(text), Aircraft, "--base, --air or --mavlink")
    folder.mkdir(parents=True, exist_ok=True)
    create_files({aircraft: text.encode()})
    print(f"Wrote {aircraft}, which reads {air} and the base at {base}. Next:")
    print(f"  gbas doctor {aircraft}\n  gbas air {aircraft}")
    print(f"  gbas mark pad {aircraft} --width METRES      # in a second terminal, with the vehicle on its pad")
    if not check:
        print(f"If the vehicle flies on this receiver's own fix, switch on `check = true` in {aircraft} first.")


def _missing_keys(private: Path, public: Path) -> dict[Path, bytes]:
    """The key files to create. An existing pair is kept, because aircraft may depend on it."""
    if not private.exists():
        return dict(zip((private, public), signing.to_pem(signing.PrivateKey.generate()), strict=True))
    key = signing.load_private_key(private)
    if not public.exists():
        return {public: signing.to_pem(key)[1]}
    if signing.load_public_key(public) != key.public_key():
        raise InputError(f"{public} does not belong to {private}. Remove one or both, or give another folder.")
    return {}


def _absolute(source: str) -> str:
    """Check a source, and make a file's path absolute so that it holds from any folder."""
    if not source.isprintable():
        raise InputError("A source has an invisible character. Write a serial port, tcp://HOST:PORT or a file name.")
    make_source(source)
    path = os.path.expanduser(source)
    return os.path.abspath(path) if os.path.lexists(path) else source


def _assign_receivers(grounds: list[str], air: str | None) -> tuple[list[str], str]:
    """The last of two or more spare receivers goes to the aircraft."""
    found = [] if grounds and air else [port for port in attached_ports() if port.is_u_blox]
    spare = [port.lasting_name for port in found if not any(map(port.is_named, [*grounds, air or ""]))]
    if air is None and len(spare) > (not grounds):
        air = spare.pop()
    grounds = grounds or spare[:MAX_RECEIVERS] or [next(port for port in _USUAL_PORTS if port != air)]
    return grounds, air or _USUAL_PORTS[_USUAL_PORTS[1] not in grounds]
