"""Checks of calibration on real recordings, shared by the tests and the benchmark."""

import gzip
import io
import re
import tomllib
import warnings
from contextlib import redirect_stderr, redirect_stdout
from functools import cache

import hatanaka
import numpy as np

from gbas_analysis.calibration.maths.calibrator import Calibrator
from gbas_analysis.calibration.maths.model import fit_model, records_behind
from gbas_analysis.calibration.maths.overbound import normalised_tail
from gbas_analysis.calibration.maths.series import Series
from gbas_analysis.calibration.recordings import calibrate
from gbas_analysis.replay.inputs import Options, from_files
from gbas_analysis.replay.run import replay
from gbas_core.signals import System
from gbas_formats.measurements.files import read_all, read_ephemerides
from gbas_formats.settings.error_models import error_model_text
from tests.support import data

LONG_RECORDINGS = {
    "Rosalia": ("rosalia/base-day-30s.crx.gz", "rosalia/nav.rnx.gz"),
    "Esbjerg": (
        "esbjerg-day/ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz",
        "esbjerg-day/ESBC00DNK_R_20201770000_01D_MN.rnx.gz",
    ),
    "AMC2": ("amc2-storm-day/amc23030.03o.gz", "amc2-storm-day/brdc3030.03n.gz"),
    "Santo Domingo base": ("f9p-santo-domingo/base.crx.gz", "f9p-santo-domingo/nav.rnx.gz"),
    "Santo Domingo rover": ("f9p-santo-domingo/rover.crx.gz", "f9p-santo-domingo/nav.rnx.gz"),
}
PAIRS = ("f9p-santo-domingo", "stromlo", "saitama", "fujisawa-drive", "rosalia")
_BANDS = {"C1C": "l1", "C1X": "l1", "C2L": "l2", "C2X": "l2", "C7Q": "l2", "C7X": "l2", "C2W": "l2p", "C5Q": "l5"}


@cache
def calibrated(observations, nav):
    return calibrate([data(observations)], [data(nav)])


def held_out(observations, nav):
    """For each smoothed curve of the first half's model, the second half's Gaussian overbound over it."""
    whole, ephemerides = read_all(data(observations)).observations, read_ephemerides([data(nav)])
    halves = []
    for epochs in (slice(len(whole) // 2), slice(len(whole) // 2, None)):
        calibrator = Calibrator(round(float(np.median(np.diff(whole.time_s))), 2))
        calibrator.add_ephemerides(ephemerides)
        calibrator.add(whole.take(epochs))
        halves.append(calibrator.finish())
    model = fit_model(halves[0], "first half").model
    return {
        curve: normalised_tail(records_behind(halves[1], curve), getattr(model, curve)).inflation
        for curve in ("smoothed_m", "ifree_m")
    }


def beside_gnssmultipath(observations, nav, folder, epochs=None):
    """Raw multipath RMS in metres by (system, RINEX code): ours, and theirs."""
    from gnssmultipath import GNSS_MultipathAnalysis

    header, *records = re.split(rb"(?m)^(?=>)", hatanaka.decompress(data(observations)))
    if epochs:
        header = re.sub(rb".*TIME OF LAST OBS.*\n", b"", header)
    (folder / "o.rnx").write_bytes(b"".join([header, *records[:epochs]]))
    (folder / "n.rnx").write_bytes(gzip.decompress(data(nav).read_bytes()))
    with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        theirs = GNSS_MultipathAnalysis(
            str(folder / "o.rnx"), str(folder / "n.rnx"), desiredGNSSsystems=["G", "E"], cutoff_elevation_angle=5,
            outputDir=str(folder), plotEstimates=False, plot_polarplot=False, include_SNR=False,
            save_results_as_pickle=False, write_results_to_csv=False, use_LaTex=False,
        )  # fmt: skip
    spreads = calibrate([folder / "o.rnx"], [folder / "n.rnx"]).spreads
    return {
        (name, code): (spreads[system, Series(_BANDS[code])].overall_sigma, result["rms_multipath_range1_averaged"])
        for system, name in ((System.GPS, "GPS"), (System.GALILEO, "Galileo"))
        for band in theirs[name]["Bands"]
        for code, result in theirs[name][band].items()
        if code in _BANDS
    }


def replayed(pair, folder, calibrate_first, mode="auto", estimator=None):
    """The summary of a pair's replay, with the default models or with each antenna's own."""
    truth = tomllib.loads(data(f"{pair}/truth.toml").read_text())
    models = {}
    for option, end in (("ground_error_model", "base"), ("air_error_model", "rover")) if calibrate_first else ():
        path = folder / f"{end}.toml"
        path.write_text(error_model_text(calibrated(f"{pair}/{end}.crx.gz", f"{pair}/nav.rnx.gz").model))
        models[option] = str(path)
    base, rover, nav = (data(f"{pair}/{name}") for name in ("base.crx.gz", "rover.crx.gz", "nav.rnx.gz"))
    where = tuple(truth["rover_ecef_m"]) if "rover_ecef_m" in truth else data(f"{pair}/{truth['trajectory']}")
    inputs = from_files([base], [truth["base_ecef_m"]], rover, [nav], where)
    return replay(Options(mode=mode, estimator=estimator, **models).apply(inputs), folder / "replay", report=False)
