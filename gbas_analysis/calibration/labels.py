"""What the series and curves are called for people."""

from gbas_analysis.calibration.maths.series import DIVERGENCE, IONO_RATE, Series
from gbas_core.signal_table import CONSTELLATIONS
from gbas_core.signals import System

SYSTEMS = {system: CONSTELLATIONS[system].name for system in System}
CURVES = {
    "raw_m": "Raw L1 code",
    "smoothed_m": "DFree, 100 s",
    "ifree_m": "IFree, 100 s",
    "carrier_m": "Carrier, one band",
    "iono_rate_limit_m_s": "Ionosphere-rate monitor",
    "divergence_limit_m_s": "Divergence monitor",
}
_OTHERS = {"sfcs": "SFCS", "dfree": "DFree", IONO_RATE.name: "ionosphere rate", DIVERGENCE.name: "divergence"}


def label(system: System, series: Series) -> str:
    """Without the smoothing time."""
    signals = {band.value: signal.name for band, signal in CONSTELLATIONS[system].signals.items()}
    if series.name.startswith("ifree_"):
        return f"{SYSTEMS[system]} IFree {signals['l1']}/{signals[series.name.removeprefix('ifree_')]}"
    if series.name.startswith("carrier_"):
        return f"{SYSTEMS[system]} carrier {signals['l1']}/{signals[series.name.removeprefix('carrier_')]}"
    return f"{SYSTEMS[system]} {(signals | _OTHERS)[series.name]}"
