"""gbas keygen"""

from pathlib import Path
from typing import Annotated

import typer

from gbas_core.errors import InputError
from protocol import signing
from testbed.site_setup.saving import create_files


def command(
    name: Annotated[Path, typer.Argument(help="Writes NAME.key and NAME.pub.")] = Path("station"),
) -> None:
    """Make an Ed25519 key pair: the station signs its broadcasts with one half, and aircraft check with the other."""
    stem = str(name).removesuffix(".key").removesuffix(".pub")
    private, public = Path(f"{stem}.key"), Path(f"{stem}.pub")
    if name.is_dir():
        raise InputError(f"{name} is a folder. Give a name for the keys in it, such as {name / 'station'}.")
    key = signing.PrivateKey.generate()
    create_files(dict(zip((private, public), signing.to_pem(key), strict=True)))
    print(f"Keep {private} at the station. In the site file:        signing_key = {private.name!r}")
    print(f"Copy {public} to each aircraft. In the aircraft file: station_key = {public.name!r}")
    print(f"Fingerprint: {signing.fingerprint(key.public_key())}")
