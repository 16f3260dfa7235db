"""The field's words, as a report explains those that it uses."""

import re

# By term: the pattern that finds it in a page, and its meaning.
_TERMS = {
    "Arc": (r"\b[Aa]rcs?\b", "A stretch of one satellite's carrier without a cycle slip."),
    "Available": (
        r"(?i)availab",
        "The aircraft may use the service: its protection levels are within the alert limits, and no check has failed.",
    ),
    "Carrier estimator": (
        r"(?i)carrier estimator",
        "A Kalman filter on every band's code and carrier, which gives DFree and IFree in place of smoothing.",
    ),
    "C/N0": (r"C/N0", "A signal's strength: its carrier-to-noise density, in dB-Hz."),
    "Decision height": (r"(?i)decision height", "The height at which an approach must go on by sight or break off."),
    "DFree": (
        r"(?i)\bdfree",
        "The divergence-free mode, on two bands. It relies on the ionosphere monitor to catch a front.",
    ),
    "Epoch": (r"(?i)\bepoch", "One instant's measurements, and the position computed from them."),
    "Fixed integer": (
        r"(?i)\bintegers?\b",
        "A carrier's ambiguity, resolved to its whole number of cycles. With enough, the error falls to centimetres.",
    ),
    "Front": (r"\bfronts?\b", "A moving, steep gradient of the ionosphere's delay, which corrections do not remove."),
    "GAD, AAD": (
        r"\b[GA]AD\b",
        "Ground and airborne accuracy designators: the standards' curves of range error against elevation.",
    ),
    "Hazardous": (r"(?i)hazardous", "Available while the true vertical error exceeds the alert limit."),
    "Hybrid": (r"(?i)\bhybrid", "The aircraft switches between DFree and IFree by itself."),
    "IFree": (
        r"(?i)\bifree",
        "The ionosphere-free mode, on two bands. It withstands fronts, but is noisier or slower to converge.",
    ),
    "Mask": (r"\b[Mm]ask\b", "The elevation below which satellites are not used."),
    "MIEV": (r"MIEV", "Maximum ionosphere-induced error in vertical: the most that a front could cause unseen."),
    "Misleading": (
        r"(?i)\bmisle(d|ad)",
        "Available while the true error exceeds a protection level, vertical or lateral.",
    ),
    "Overbound": (r"(?i)overbound", "The sigma of a Gaussian whose tails cover those of the measured errors."),
    "Pierce point": (r"pierce point", "Where a satellite's signal crosses the ionosphere."),
    "SFCS": (r"(?i)\bsfcs", "Single-frequency carrier smoothing, on L1 alone. Its VPL does not bound a front."),
    "sigma_pr_gnd": (r"sigma_pr_gnd", "The broadcast sigma of a correction's error."),
    "sigma_vig": (r"sigma_vig", "The broadcast sigma of the vertical ionosphere gradient."),
    "VAL, LAL": (
        r"\b[VL]AL\b|(?i:alert limit)",
        "Vertical and lateral alert limit: the largest protection level at which the service may be used.",
    ),
    "VPL, LPL": (
        r"\b[VL]PL|(?i:protection level)",
        "Vertical and lateral protection level: the aircraft's own bound on its position's error.",
    ),
}


def terms_in(text: str) -> dict[str, str]:
    """With their meanings. A term that one of those meanings uses is explained too."""
    found: dict[str, str] = {}
    while True:
        said = "\n".join((text, *found.values()))
        more = {term: meaning for term, (pattern, meaning) in _TERMS.items() if re.search(pattern, said)}
        if more == found:
            return found
        found = more
