"""A survey's result, for people and for programs."""

import math
from collections.abc import Iterator
from typing import Any

from gbas_core.geodesy import to_enu_m, to_geodetic
from gbas_core.survey.absolute import PositionEstimate
from gbas_formats.typed_values import duration_text
from lgf_service.marks import same_position
from testbed.site_setup.draft import ACCURACY_REMEDY, accuracy_lines, position_line
from testbed.site_setup.reference import Tie
from testbed.site_setup.survey import Survey

UNRESOLVED_REMEDY = "Measure for longer, on two frequencies, with a clear sky over both antennas."


def as_json(survey: Survey) -> dict[str, Any]:
    """An antenna's bounds are those of its offset from the first, whose own are absolute."""
    first = "reference" if survey.tie else "given" if survey.known else "code"
    methods = [first, *("carrier" if one.by_carrier else "code" for one in survey.others)]
    antennas = []
    estimates = (survey.first, *survey.others)
    for source, antenna, method, stated in zip(survey.sources, estimates, methods, survey.stated, strict=True):
        latitude_rad, longitude_rad, height_m = to_geodetic(antenna.position_ecef_m)
        antennas.append(
            {
                "source": source,
                "method": method,
                "ecef_m": antenna.position_ecef_m.round(4).tolist(),
                "latitude_deg": round(math.degrees(latitude_rad), 9),
                "longitude_deg": round(math.degrees(longitude_rad), 9),
                "height_m": round(float(height_m), 4),
                "offset_enu_m": to_enu_m(antenna.position_ecef_m, survey.first.position_ecef_m).round(4).tolist(),
                "horizontal_95_m": round(antenna.horizontal_95_m, 4),
                "vertical_95_m": round(antenna.vertical_95_m, 4),
                "stated_ecef_m": stated[0].position_ecef_m.round(4).tolist() if stated else None,
            }
        )
    return {
        "antennas": antennas,
        "span_s": survey.own.span_s,
        "reference": _tie_as_json(survey.tie) if survey.tie else None,
        "effect": effect(survey),
        "warnings": survey.warnings,
    }


def _tie_as_json(tie: Tie) -> dict[str, Any]:
    return {
        "source": tie.source,
        "ecef_m": tie.station.position_ecef_m.round(4).tolist(),
        "accuracy_m": round(PositionEstimate(tie.station.position_ecef_m, tie.station.sigma_enu_m).accuracy_m, 4),
        "virtual_distance_m": tie.virtual_distance_m,
        "baseline_m": round(tie.baseline.length_m, 4),
        "baseline_accuracy_m": round(tie.baseline.accuracy_m, 4),
        "fixed": tie.baseline.fixed,
        "span_s": tie.baseline.span_s,
    }


def remarks(survey: Survey) -> list[str]:
    """For each antenna, how it was found and how well."""
    if survey.known is None:
        frequencies = "two frequencies" if survey.own.iono_free else "one frequency"
        first = f"by {duration_text(survey.own.span_s)} of code on {frequencies}, {_bounds(survey.own)}"
    elif survey.known.has_axes:
        first = f"from {survey.known.origin}, {_bounds(survey.first)}"
    else:
        first = f"as given by {survey.known.origin}"
    ways = {True: "by carrier", False: "BY CODE ONLY"}
    return [first, *(f"from antenna 1 {ways[one.by_carrier]}, {_bounds(one)}" for one in survey.others)]


def effect(survey: Survey) -> list[str]:
    """What the uncertainty does to the corrections."""
    texts = [survey.tie.frame] if survey.tie else []
    if survey.tie and not survey.tie.baseline.fixed:
        texts.append(f"Not enough ambiguities could safely be fixed, so the bound is wider. {UNRESOLVED_REMEDY}")
    for number, (stated, found_m) in enumerate(zip(survey.stated, survey.positions_ecef_m, strict=True), 1):
        if stated and not same_position(stated[0].position_ecef_m, found_m):
            texts.append(f"Antenna {number} {stated[0].offer(stated[1], found_m)}")
    texts += [
        "An error in the first antenna's position goes into every correction, and shifts every aircraft by the same "
        "amount. So survey_accuracy_m is added to every protection level, except on an approach from `gbas mark`, "
        "where the error cancels."
    ]
    if math.isnan(survey.first.accuracy_m):
        texts.append(f"That position states no accuracy. {ACCURACY_REMEDY}")
    if survey.known is None:
        texts.append(
            "For centimetres, name a nearby station with --reference, or give a PPP service's result as --ppp."
        )
    if not all(one.by_carrier for one in survey.others):
        texts.append(
            "An offset by code only is too coarse for a station: its error makes the receivers' corrections disagree, "
            f"so that satellites or the receiver are excluded. {UNRESOLVED_REMEDY}"
        )
    elif survey.others:
        texts.append("The offsets' errors are far below the code's noise, so the receivers will agree with each other.")
    return texts


def lines(survey: Survey) -> Iterator[str]:
    antennas = zip(as_json(survey)["antennas"], survey.positions_ecef_m, remarks(survey), strict=True)
    for number, (antenna, position_m, remark) in enumerate(antennas, 1):
        yield f"Antenna {number}: {antenna['source']}"
        yield f"  {position_line(position_m)}"
        yield from (f"  {line}" for line in accuracy_lines(survey.accuracies_m[number - 1]))
        yield "  latitude {latitude_deg:.8f}, longitude {longitude_deg:.8f}, height {height_m:.3f} m".format(**antenna)
        if number > 1:
            yield "  {:.3f} m east, {:.3f} m north, {:.3f} m up".format(*antenna["offset_enu_m"])
        yield f"  {remark}"
        yield ""


def _bounds(estimate: PositionEstimate) -> str:
    horizontal, vertical = (
        f"{bound_m:.1f} m" if bound_m >= 0.5 else f"{math.ceil(100 * bound_m)} cm"
        for bound_m in (estimate.horizontal_95_m, estimate.vertical_95_m)
    )
    return f"within {horizontal} horizontally and {vertical} vertically (95%)"
