"""Write a command's results so that a failed run leaves the earlier ones as they were, and nothing else is lost."""

import itertools
import logging
import os
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gbas_core.errors import InputError
from gbas_formats.ownership import LIST, Outputs

_log = logging.getLogger(__name__)


@contextmanager
def results_folder(
    out: Path, outputs: Outputs, *, inputs: Iterable[Path] = (), unwritten: Collection[str] = ()
) -> Iterator[Path]:
    """Yield an empty folder, whose files move into `out` once the block has ended without an error.

    They replace only the command's own earlier results, and never one of `inputs`. Earlier results that this run did
    not write are removed, so that an old report cannot be taken for the new run's. `unwritten` names those of
    `outputs` that this run may leave out: the others are checked before the work as well as after it.
    """
    kept = {path.resolve() for path in inputs}
    check_folder(out, outputs, [name for name in outputs.names if name not in unwritten], kept)
    with staging_folder(out) as staging:
        yield staging
        names = [path.relative_to(staging).as_posix() for path in staging.rglob("*") if path.is_file()]
        earlier = check_folder(out, outputs, names, kept)
        outputs.write_list(out, staging, names)
        if outputs.is_unlisted(out):
            _set_aside(out, {name for name in (*names, *outputs.names) if (out / name).resolve() not in kept})
        for path in (out / name for name in earlier - set(names) if (out / name).resolve() not in kept):
            path.unlink()
            with suppress(OSError):  # it holds more
                path.parent.rmdir()
        for name in (*names, LIST):
            (out / name).parent.mkdir(parents=True, exist_ok=True)
            (staging / name).replace(out / name)


def check_folder(out: Path, outputs: Outputs, names: Iterable[str], inputs: Collection[Path] = ()) -> set[str]:
    """Refuses unless the command may write these names. Returns those of its earlier results."""
    earlier, is_unlisted = outputs.earlier(out), outputs.is_unlisted(out)
    for name in names:
        check_file(out / name, outputs.command, is_unlisted or name in earlier, inputs)
    return earlier


def check_file(path: Path, command: str, is_own: bool, inputs: Collection[Path] = ()) -> None:
    """Refuses unless the path is free, empty or the command's own."""
    if path.resolve() in inputs:
        raise InputError(f"{path} is an input of this run and would be overwritten. Choose another --out.")
    if path.parent.exists() and not path.parent.is_dir():
        raise InputError(f"{path.parent} is a file, where a folder must go. Move it, or choose another --out.")
    if path.is_dir():
        raise InputError(f"{path} is a folder, where a result must go. Move it, or choose another --out.")
    if path.exists() and not (path.is_file() and (is_own or not path.stat().st_size)):
        raise InputError(
            f"{path} is not an earlier result of `gbas {command}` as that wrote it, and would be overwritten. "
            "Choose another --out, or move it."
        )


@contextmanager
def staging_folder(out: Path) -> Iterator[Path]:
    """A hidden folder within `out`. It is removed at the end, with any folders made for it that are still empty."""
    created = [folder for folder in (out, *out.parents) if not folder.exists()]
    staging = out / f".unfinished-{os.urandom(4).hex()}"
    try:
        staging.mkdir(parents=True)
    except OSError as error:
        raise InputError(f"Cannot write to --out {out}: {error.strerror}. Name a folder that you may write.") from error
    try:
        yield staging
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        for folder in created:
            with suppress(OSError):  # it holds results
                folder.rmdir()


def _set_aside(out: Path, names: Iterable[str]) -> None:
    """Nothing says whether the user has changed these files, so they are kept."""
    aside = next(path for number in itertools.count(1) if not (path := out / f"earlier-results-{number}").exists())
    for name in names:
        if (out / name).is_file():
            os.renames(out / name, aside / name)
    _log.warning("%s had no list of its results, so the earlier ones are kept in %s.", out, aside)
