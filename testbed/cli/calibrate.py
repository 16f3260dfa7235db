"""`gbas calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from gbas_formats.ownership import Outputs
from testbed.cli.options import JsonFlag, print_json, progress, results_folder
from testbed.cli.receiver_options import Aircraft, Receiver

_FILES = ("error-model.toml", "sigma.csv", "autocorrelation.csv", "autoregression.csv", "sky.csv")
OUTPUTS = Outputs("calibrate", "arcs bin_edges_deg", _FILES)


def command(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="One antenna's UBX, RINEX or RTCM 3 files, folders or recordings."),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the model, the numbers and the report.")],
    nav: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Ephemerides, if the recordings have none. May repeat.")
    ] = None,
    receiver: Receiver = None,
    aircraft: Aircraft = None,
    as_json: JsonFlag = False,
) -> None:
    """Measure an antenna's noise, multipath and monitor thresholds, and write its error model."""
    from gbas_analysis.calibration.findings import headline
    from gbas_analysis.calibration.recordings import calibrate
    from gbas_analysis.calibration.report import write_results
    from gbas_analysis.replay.one_receiver import one_receiver
    from gbas_formats.settings.error_models import FILE_NAME

    with results_folder(out, OUTPUTS, inputs=[*files, *(nav or ())]) as folder, progress("Calibrating") as show:
        calibration = calibrate([one_receiver(path, receiver, aircraft) for path in files], nav or (), show)
        summary = write_results(calibration, folder)
    if as_json:
        print_json(summary)
        return
    print(headline(calibration))
    for curve, name in (("raw_m", "Raw L1 code"), ("smoothed_m", "DFree, 100 s"), ("ifree_m", "IFree, 100 s")):
        if curve in summary["model"]:
            print(f"  {name + ':':14}sigma {summary['model'][curve]['sigma']:.3f} m")
    if "carrier_m" in summary["model"]:
        print(f"  {'Carrier:':14}sigma {summary['model']['carrier_m']['sigma']:.4f} m")
    for finding in summary["findings"]:
        print(f"- {finding}")
    print(f"Model:  {out / FILE_NAME}\nReport: {out / 'report.html'}")
