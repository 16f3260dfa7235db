"""What the long studies share: where they run, and the journal from which a stopped one resumes."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Option

from gbas_analysis.journal import check_journal
from gbas_formats.ownership import Outputs
from gbas_formats.results_folder import results_folder

Workers = Annotated[int | None, Option(metavar="N", help="Processes; all cores by default.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on a Dask cluster.")]

JOURNAL = "study-so-far.jsonl"


@contextmanager
def resumable_folder(
    out: Path, outputs: Outputs, inputs: Iterable[Path], unwritten: Collection[str] = ()
) -> Iterator[tuple[Path, Path]]:
    """A `results_folder` and a journal, which is removed once the results are in place."""
    check_journal(out / JOURNAL, outputs.command)
    with results_folder(out, outputs, inputs=inputs, unwritten=unwritten) as folder:
        yield folder, out / JOURNAL
    (out / JOURNAL).unlink(missing_ok=True)
