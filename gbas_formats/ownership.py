"""Which files are a command's own earlier results, and so may be replaced.

A results folder holds one list of the files that commands wrote there, each with its digest. A file that is not in
the list, or has changed since, is the user's.
"""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

LIST = ".gbas-results.json"
SUMMARY = "summary.json"
_JSON_BYTES = 100_000_000


@dataclass(frozen=True, slots=True)
class Outputs:
    command: str
    summary_keys: str  # which tell its summary.json from any other; spaces separate them
    tables: tuple[str, ...] = ()  # the files that it writes beside its summary, its report and their plots

    @property
    def names(self) -> tuple[str, ...]:
        return *self.tables, SUMMARY, "report.html"

    def summary(self, folder: Path) -> dict[str, Any] | None:
        found = _read_object(folder / SUMMARY)
        return found if found.keys() >= {"version", *self.summary_keys.split()} else None

    def earlier(self, out: Path) -> set[str]:
        """The files that are still just as this command wrote them."""
        listed = self.listed(out).items()
        inside = ((name, digest) for name, digest in listed if not Path(name).anchor and ".." not in Path(name).parts)
        return {name for name, digest in inside if (out / name).is_file() and _digest(out / name) == digest}

    def is_unlisted(self, out: Path) -> bool:
        """Whether the folder has this command's results but no list of them, as earlier releases left it."""
        return not self.listed(out) and self.summary(out) is not None

    def listed(self, out: Path) -> dict[str, str]:
        files = _read_object(out / LIST).get(self.command)
        return files if isinstance(files, dict) else {}

    def write_list(self, out: Path, staging: Path, names: Iterable[str]) -> None:
        """Beside the new files in `staging`. Other commands' entries are carried over from `out`."""
        own = {name: _digest(staging / name) for name in sorted(names)}
        listed = _read_object(out / LIST) | {"version": 1, self.command: own}
        (staging / LIST).write_text(json.dumps(listed, indent=1) + "\n", encoding="ascii")


# Other commands and the live client must know a replay's folder when they meet one.
DETAILS = ("satellites.csv", "bounds.csv", "ground.csv", "corrections.csv")
REPLAY = Outputs("replay", "first_epoch last_epoch epochs inputs", ("epochs.csv", "events.csv", *DETAILS))


def _read_object(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            found = json.loads(file.read(_JSON_BYTES))
    except (OSError, ValueError, RecursionError):
        return {}
    return found if isinstance(found, dict) else {}


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
