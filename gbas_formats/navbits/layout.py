"""Bit fields as the interface documents table them."""

from typing import NamedTuple

SEMICIRCLE_RAD = 3.1415926535898  # pi, as every system defines it

Values = dict[str, float]


class Field(NamedTuple):
    name: str
    start: int  # counted from the top bit
    bits: int
    signed: bool
    scale: float


def unsigned(name: str, bits: int, scale: float = 1) -> Field:
    return Field(name, 0, bits, False, scale)


def signed(name: str, bits: int, scale: float) -> Field:
    return Field(name, 0, bits, True, scale)


def unused(bits: int) -> Field:
    return unsigned("", bits)


class Layout:
    """Fields that follow one another from the top bit."""

    def __init__(self, size_bits: int, *fields: Field) -> None:
        self.size_bits = size_bits
        starts = (sum(field.bits for field in fields[:index]) for index in range(len(fields)))
        placed = (field._replace(start=start) for field, start in zip(fields, starts, strict=True))
        self.fields = tuple(field for field in placed if field.name)

    def mask(self, without: tuple[str, ...]) -> int:
        fields = (field for field in self.fields if field.name not in without)
        return sum(((1 << field.bits) - 1) << (self.size_bits - field.start - field.bits) for field in fields)

    def unpack(self, word: int) -> Values:
        values = {}
        for name, start, bits, is_signed, scale in self.fields:
            raw = word >> (self.size_bits - start - bits) & ((1 << bits) - 1)
            values[name] = scale * (raw - (1 << bits) if is_signed and raw >> (bits - 1) else raw)
        return values


# The orbit has the same fields in every message, but for BeiDou's harmonic terms.
MEAN_ANOMALY = signed("mean_anomaly_rad", 32, 2**-31 * SEMICIRCLE_RAD)
MEAN_MOTION_OFFSET = signed("mean_motion_offset_rad_s", 16, 2**-43 * SEMICIRCLE_RAD)
ECCENTRICITY = unsigned("eccentricity", 32, 2**-33)
SQRT_A = unsigned("sqrt_a", 32, 2**-19)
NODE = signed("node_rad", 32, 2**-31 * SEMICIRCLE_RAD)
NODE_RATE = signed("node_rate_rad_s", 24, 2**-43 * SEMICIRCLE_RAD)
INCLINATION = signed("inclination_rad", 32, 2**-31 * SEMICIRCLE_RAD)
INCLINATION_RATE = signed("inclination_rate_rad_s", 14, 2**-43 * SEMICIRCLE_RAD)
PERIGEE = signed("perigee_rad", 32, 2**-31 * SEMICIRCLE_RAD)
CUC, CUS, CIC, CIS = (signed(name, 16, 2**-29) for name in ("cuc_rad", "cus_rad", "cic_rad", "cis_rad"))
CRC, CRS = (signed(name, 16, 2**-5) for name in ("crc_m", "crs_m"))
