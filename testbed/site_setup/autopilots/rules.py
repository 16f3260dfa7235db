"""Which parameters of ArduPilot and PX4 defeat the bound. No I/O."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from pymavlink.dialects.v20 import common

from testbed.site_setup.findings import Finding, Grade

SUBJECT = "autopilot"
Parameters = Mapping[str, float]

_GPS_TYPES = ("GPS1_TYPE", "GPS_TYPE"), ("GPS2_TYPE", "GPS_TYPE2")  # by gps_id
_OTHER_VELOCITIES = "EK3_SRC2_VELXY", "EK3_SRC3_VELXY"
_MAVLINK_GPS, _SOURCE_GPS = 14, 3
_ROVERS = common.MAV_TYPE_GROUND_ROVER, common.MAV_TYPE_SURFACE_BOAT
_FLOW_OR_VISION = 0b1_0000_1010  # in EKF2_AID_MASK

_FALLS_BACK = "an alert only changes to another GPS, which no level covers"
_UNBOUNDED_HEIGHT = "the height that is flown is not the one that the VPL bounds"
_FLIES_ON = "another sensor carries the operation on after an alert"
_NOT_FLOWN = "the bounded position is not the one that is flown"


@dataclass(frozen=True, slots=True)
class Rule:
    names: tuple[str, ...]  # the newest first
    wanted: float
    harm: str
    accepts: Callable[[float, Parameters], bool] | None = None  # values besides `wanted`
    optional: bool = False  # some releases or boards lack it
    consults: tuple[str, ...] = ()  # what `accepts` reads


def ardupilot_rules(vehicle_type: int, gps_id: int, feeds_gps: bool) -> list[Rule]:
    """Without `feeds_gps` the vehicle flies on the checked receiver, and only the pilot can act on an alert."""
    others = _GPS_TYPES[1 - gps_id]

    def is_alone(value: float, found: Parameters) -> bool:
        return any(found.get(name) == 0 for name in others)

    def has_no_other_velocity(value: float, found: Parameters) -> bool:
        return not int(value) & 1 or all(found.get(name) in (0, _SOURCE_GPS) for name in _OTHER_VELOCITIES)

    switching = f"the autopilot blends the two receivers or changes between them, so {_NOT_FLOWN}"
    rules = [
        Rule(("GPS_PRIMARY",), gps_id, f"it does not match gps_id={gps_id}, so {_NOT_FLOWN}", optional=not gps_id),
        Rule(("GPS_AUTO_SWITCH",), 0, switching + " after an alert" * feeds_gps, is_alone, not gps_id, others),
        Rule(("EK3_AFFINITY",), 0, "an EKF lane uses the other GPS", lambda value, _: not int(value) & 1, True),
        Rule(("AHRS_EKF_TYPE",), 3, "the EK3 parameters have no effect"),
        Rule(("EK3_SRC1_POSXY",), _SOURCE_GPS, _NOT_FLOWN),
        Rule(("EK3_SRC1_POSZ",), _SOURCE_GPS, _UNBOUNDED_HEIGHT),
        Rule(("EK3_RNG_USE_HGT",), -1, f"near the ground {_UNBOUNDED_HEIGHT}", lambda value, _: value <= 0),
    ]
    if not feeds_gps:
        return rules
    return [
        Rule(_GPS_TYPES[gps_id], _MAVLINK_GPS, f"our position, sent with gps_id={gps_id}, is silently dropped"),
        *rules,
        Rule(("EK3_SRC1_VELXY",), _SOURCE_GPS, _FLIES_ON, lambda value, _: value == 0),
        Rule(("EK3_SRC_OPTIONS",), 0, _FLIES_ON, has_no_other_velocity, consults=_OTHER_VELOCITIES),
        Rule(("FS_EKF_THRESH",), 0.8, "the failsafe is switched off", lambda value, _: value > 0),
        Rule(("FS_EKF_ACTION",), 1 if vehicle_type in _ROVERS else 2, "the vehicle goes on, or lands, after an alert"),
    ]


def ardupilot_gps_id(found: Parameters, sent_as: int) -> int:
    """The GPS that it takes from MAVLink, where that is only one."""
    taken = [gps_id for gps_id, names in enumerate(_GPS_TYPES) if _MAVLINK_GPS in map(found.get, names)]
    return taken[0] if len(taken) == 1 else sent_as


def px4_rules(feeds_gps: bool) -> list[Rule]:
    rules = [
        Rule(("SENS_GPS_MASK", "EKF2_GPS_MASK"), 0, "two receivers are blended, which no level covers", optional=True),
        Rule(("GPS_2_CONFIG",), 0, _FALLS_BACK if feeds_gps else "PX4 may fly on the second GPS", optional=True),
        Rule(("EKF2_HGT_REF", "EKF2_HGT_MODE"), 1, _UNBOUNDED_HEIGHT),
        Rule(("EKF2_RNG_CTRL", "EKF2_RNG_AID"), 0, f"near the ground {_UNBOUNDED_HEIGHT}", optional=True),
        Rule(("EKF2_GPS_CTRL",), 7, _NOT_FLOWN, lambda value, _: int(value) & 3 == 3, optional=True),
    ]
    if not feeds_gps:
        return rules

    def aids_by_gps_alone(value: float, found: Parameters) -> bool:
        return "EKF2_GPS_CTRL" in found or int(value) & (_FLOW_OR_VISION | 1) == 1

    return [
        Rule(("MAV_USEHILGPS",), 1, "our position is dropped"),
        Rule(("GPS_1_CONFIG",), 0, _FALLS_BACK, optional=True),
        Rule(("UAVCAN_SUB_GPS",), 0, _FALLS_BACK, lambda _, found: found.get("UAVCAN_ENABLE") == 0, True,
             ("UAVCAN_ENABLE",)),
        *rules,
        Rule(("EKF2_OF_CTRL",), 0, _FLIES_ON, optional=True),
        Rule(("EKF2_EV_CTRL",), 0, _FLIES_ON, lambda value, _: not int(value) & 0b111, optional=True),
        Rule(("EKF2_AID_MASK",), 1, f"{_NOT_FLOWN}, or {_FLIES_ON}", aids_by_gps_alone, optional=True),
        Rule(("EKF2_NOAID_TOUT",), 5_000_000, "it coasts long after an alert", lambda value, _: value <= 5_000_000),
        Rule(("COM_POSCTL_NAVL",), 0, "in Position mode an alert starts a descent", optional=True),
        Rule(("COM_POS_FS_ACT",), 0, "an alert stops the motors", optional=True),
    ]  # fmt: skip


def names_in(rules: list[Rule]) -> set[str]:
    return {name for rule in rules for name in (*rule.names, *rule.consults)}


def judge(rules: list[Rule], found: Parameters) -> Iterator[Finding]:
    """A finding for each rule that is broken, and one for those whose parameter was not given."""
    unanswered = []
    for rule in rules:
        name = next((name for name in rule.names if name in found), None)
        if name is None:
            unanswered += [] if rule.optional else [rule.names[0]]
        elif (value := found[name]) != rule.wanted and not (rule.accepts and rule.accepts(value, found)):
            yield Finding(Grade.PROBLEM, SUBJECT, f"{name} is {value:.7g}: {rule.harm}. Set it to {rule.wanted:.7g}.")
    if unanswered:
        text = (
            f"It gave no value for {', '.join(unanswered)}, so an alert may not stop it. Check again. If this stays, "
            "its release or its kind of vehicle lacks them: try the loss of the fix on the ground."
        )
        yield Finding(Grade.WARNING, SUBJECT, text)
