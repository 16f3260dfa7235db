"""Whether a site states its survey's accuracy, and whether that leaves room under the alert limits."""

from collections.abc import Iterator

from gbas_core.approach import SERVICE_LEVELS
from gbas_formats.geoid import GEOID_ACCURACY_M
from lgf_service.marks import POINTS
from lgf_service.site import Site, UserSettings
from testbed.site_setup.draft import ACCURACY_REMEDY
from testbed.site_setup.findings import Finding, Grade

_TYPICAL_LEVEL_M = 2.5  # a converged VPL under an open sky, before the survey's share


def check_survey(site: Site) -> Iterator[Finding]:
    survey, user = site.survey, site.user or UserSettings()
    if survey.accuracy_m is None:
        numbers = [str(n) for n, receiver in enumerate(site.receivers, 1) if receiver.survey_accuracy_m is None]
        text = f"Receiver {', '.join(numbers)} does not state how good its position is. {ACCURACY_REMEDY} "
        yield Finding(Grade.PROBLEM, "survey", f"{text}`gbas survey {site.path} --write --replace` measures both.")
        return
    service = SERVICE_LEVELS[user.service]
    limit_m = min(user.val_m or service.val_m, service.lal_m)
    remedy = (
        "Survey to centimetres with `gbas survey --reference` or `--ppp`, or measure the approach with `gbas mark`."
    )
    if not site.approaches:
        yield _room("survey_accuracy_m adds", survey.accuracy_m, limit_m, remedy)
    for settings in site.approaches:
        approach = settings.approach(survey)
        tightest_m = min(limit_m, approach.val_m, approach.lal_m)
        if any(
            point and point.height_above_sea_m is not None for point in (getattr(settings, name) for name in POINTS)
        ):
            text = (
                f"{approach.name!r} has a height above the sea, which the geoid model can misplace by "
                f"{GEOID_ACCURACY_M:g} m. No protection level covers that. Measure the point with `gbas mark`."
            )
            yield Finding(Grade.WARNING, "survey", text)
        if approach.mark_accuracy_m is None:
            yield _room(f"On {approach.name!r}, survey_accuracy_m adds", survey.accuracy_m, tightest_m, remedy)
            continue
        again = "Mark each of its points again, once the levels are small."
        yield _room(f"On {approach.name!r}, the mark's bound adds", approach.mark_accuracy_m, tightest_m, again)
        for name in POINTS:
            point = getattr(settings, name)
            if point and point.located(survey)[1] != point.mark_accuracy_m:
                text = f"The {name} of {approach.name!r} cannot be tied to the antennas' present positions. "
                yield Finding(Grade.WARNING, "survey", text + "Mark it again.")


def _room(subject: str, share_m: float, limit_m: float, remedy: str) -> Finding:
    text = f"{subject} {share_m:.2f} m to the protection levels"
    if share_m >= limit_m:
        text += f", which leaves no room under the alert limit of {limit_m:g} m: there will be no service. "
        return Finding(Grade.WARNING, "survey", text + remedy)
    text += f", which leaves {limit_m - share_m:.2f} m under the alert limit of {limit_m:g} m."
    if limit_m - share_m < min(_TYPICAL_LEVEL_M, limit_m / 2):
        return Finding(Grade.WARNING, "survey", f"{text} That is too little room for steady service. {remedy}")
    return Finding(Grade.OK, "survey", text)
