"""The measurements of a RINEX observation file."""

from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np

from gbas_core.arrays import Bools, Floats, Ints
from gbas_core.errors import InputError
from gbas_core.observations import CarrierFlag, Observations
from gbas_core.signal_table import CONSTELLATIONS
from gbas_core.signals import SIGNALS, SLOT_BY_NAME, SLOTS, Band, System, slots_of
from gbas_formats.decoding.facts import FileFacts
from gbas_formats.decoding.readings import BANDS, CODES, OUT_OF_ORDER, SYSTEM_NAMES, WAVELENGTH_M, Readings, assemble
from gbas_formats.rinex.codes import CodeChoice
from gbas_formats.rinex.columns import FIELD_WIDTH, SPACE, ZERO, Bytes, Fields, Lines
from gbas_formats.rinex.epochs import DAMAGED_EPOCHS, FIELDS_PER_LINE_2, EpochFinder, EpochRun, lines_per_satellite
from gbas_formats.rinex.header import RinexHeader

LETTERS = {system: CONSTELLATIONS[system].letter for system in System}
_CODES_2 = {key: signal.rinex2 for key, signal in SIGNALS.items()}
_CIVIL_CODES_2_12 = {"C1": "CA", "C2": "CC"}  # which that version has instead, for GPS and QZSS
_OTHER_L1_CODE = "GPS L1 ranges in C/A where most are in P(Y), or the reverse, which cannot be mixed"
_MAX_CN0_DBHZ = 70.0
_LOCK_BITS = int(CarrierFlag.LOST_LOCK | CarrierFlag.HALF_CYCLE_UNKNOWN)


class _Columns:
    """The records of one constellation, each type of observation parsed when it is first asked for."""

    def __init__(self, header: RinexHeader, system: System, lines: Lines, first_line: Ints) -> None:
        self._header, self._lines = header, lines
        rows = [first_line + row for row in range(lines_per_satellite(header))]
        self._bounds = [(lines.start[row], lines.end[row]) for row in rows]
        self._size = len(first_line)
        self._letter = LETTERS[system] if header.version >= 3 else ""
        self._parsed: dict[str, Fields] = {}
        self.names = header.types.get(self._letter, [])

    @property
    def damaged(self) -> int:
        return sum(int(np.count_nonzero(fields.damaged)) for fields in self._parsed.values())

    def __getitem__(self, name: str) -> Fields:
        if name not in self._parsed:
            self._parsed[name] = self._parse(name)
        return self._parsed[name]

    def filled(self, name: str) -> Bools:
        return _is_range(self[name].value) if name in self.names else np.zeros(self._size, bool)

    def first(self, names: Iterable[str]) -> Fields:
        """The first of these types that the header lists."""
        return self[next((name for name in names if name in self.names), "")]

    def _parse(self, name: str) -> Fields:
        if name not in self.names:
            return Fields(np.full(self._size, np.nan), np.zeros(self._size, np.uint8), np.zeros(self._size, bool))
        index = self.names.index(name)
        row, place = (0, index) if self._letter else divmod(index, FIELDS_PER_LINE_2)
        start, end = self._bounds[row]
        fields = self._lines.fields(start + ((3 if self._letter else 0) + place * FIELD_WIDTH), end)
        scale = self._header.scale(self._letter, name)
        return fields if scale == 1 else fields._replace(value=fields.value / scale)


class ObservationReader:
    """Reads one file, or several in a row with the same choice of codes."""

    _header: RinexHeader

    def __init__(self, facts: FileFacts) -> None:
        self._facts = facts
        self._last_s = -np.inf
        self._strength_in_dbhz = True
        self._doubled = np.zeros(SLOTS, bool)
        self._choices: dict[tuple[System, Band], CodeChoice] = {}

    def read(self, header: RinexHeader, chunks: Iterator[bytes], own: FileFacts) -> Iterator[Observations]:
        """`own` is told what concerns this file alone."""
        if not any(header.types.values()):
            raise InputError(f"{header.path}: the header lists no observation types. Convert the recording again.")
        if header.miscounted:
            own.remark("The header miscounts its observation types; the types that it names were used.")
        for system, letter in LETTERS.items():
            known = {code for (other, _), codes in CODES.items() if other == system for code in codes}
            listed = {name[1:] for name in header.types.get(letter, ()) if name[0] == "C"}
            own.other_signals.update(f"{SYSTEM_NAMES[system]} {code}" for code in listed - known)
        self._header = header
        return map(self._observations, EpochFinder(header, own).find(chunks))

    def _observations(self, epochs: EpochRun) -> Observations:
        epoch, line, names = epochs.records(self._header)
        satellite = self._slots(names)
        time_s = np.array(epochs.time_s)
        repeated = self._without_doubles(len(time_s), epoch, satellite)
        kept = self._in_order(time_s, self._whole(epochs, repeated))
        power_failed = np.array(epochs.power_failed)
        renumbered = np.cumsum(kept) - 1
        parts = []
        for system in System:
            first, last = slots_of(system)[[0, -1]]
            rows = np.flatnonzero(kept[epoch] & (satellite >= first) & (satellite <= last))
            row_epoch, row_satellite = renumbered[epoch[rows]], satellite[rows]
            restarted = np.flatnonzero(power_failed[epoch[rows]])
            columns = _Columns(self._header, system, epochs.lines, line[rows])
            if not len(rows) or (system == System.BEIDOU and self._has_doubtful_bands(columns)):
                continue
            for band in BANDS:
                if choice := self._choice(columns, system, band):
                    part = self._signal(columns, choice, system, band, row_epoch, row_satellite)
                    part.flags[restarted] |= int(CarrierFlag.LOST_LOCK)
                    parts.append(part)
            self._facts.left_out["values that are not numbers in their columns"] += columns.damaged
        time_s = time_s[kept]
        return assemble(time_s, np.zeros(len(time_s), bool), *parts)

    def _has_doubtful_bands(self, beidou: _Columns) -> bool:
        """Before 2.12, writers that put B1I in band 1 have B2I in band 2, which is where the others have B1I."""
        if doubtful := self._header.version < 2.115 and any(beidou.filled(name).any() for name in ("C1", "P1")):
            self._facts.remark(
                "BeiDou is not used, since RINEX 2 does not define which signals its bands 1 and 2 hold. Convert the "
                "recording to RINEX 3."
            )
        return doubtful

    def _slots(self, names: Bytes) -> Ints:
        """Each record's slot, or -1 for a satellite that we do not use."""
        letter, tens, ones = names
        if self._header.version < 3:
            letter = np.where(letter == SPACE, ord(self._header.system.strip(" M") or "G") % 256, letter)
        tens, ones = np.where(tens == SPACE, 0, tens - ZERO), ones - ZERO
        named = (letter - ord("A") < 26) & (tens < 10) & (ones < 10)
        key = np.where(named, letter.astype(np.intp) * 100 + tens * 10 + ones, 0)
        slots = _slot_table()[key]
        others = np.flatnonzero(np.bincount(key[named & (slots < 0)]))
        self._facts.other_satellites.update(f"{chr(other // 100)}{other % 100:02d}" for other in others.tolist())
        self._facts.left_out["lines with no satellite name"] += int(np.count_nonzero(~named & (names[2] != SPACE)))
        return slots

    def _without_doubles(self, count: int, epoch: Ints, satellite: Ints) -> Bools:
        """Clears, in place, the slots of satellites that the writer lists twice in one epoch after another.

        Returns the epochs in which a satellite repeats only there, which is what lost lines look like.
        """
        ours = satellite >= 0
        twice = np.bincount(epoch[ours] * SLOTS + satellite[ours], minlength=count * SLOTS).reshape(count, SLOTS) > 1
        self._doubled |= (twice[1:] & twice[:-1]).any(axis=0)
        self._facts.doubled_satellites.update(np.flatnonzero(self._doubled).tolist())
        satellite[ours & (twice & self._doubled)[epoch, satellite]] = -1
        return np.asarray((twice & ~self._doubled).any(axis=1))

    def _whole(self, epochs: EpochRun, damaged: Bools) -> Bools:
        """Where lines were lost, those that remain may belong to a later epoch."""
        miscounted = np.array(epochs.miscounted)
        if len(miscounted) > 2 and miscounted.mean() > 0.5:  # a writer's habit, or a file filtered line by line
            self._facts.remark("Most epochs miscount their satellites; the lines that they have were used.")
        else:
            damaged |= miscounted
        self._facts.left_out[DAMAGED_EPOCHS] += int(damaged.sum())
        return ~damaged

    def _in_order(self, time_s: Floats, whole: Bools) -> Bools:
        # One tag that is wrongly far ahead must not cost every epoch after it.
        before_s, after_s = np.append(self._last_s, time_s[:-1]), np.append(time_s[1:], np.inf)
        candidate_s = np.where(whole & ~((before_s < after_s) & (after_s < time_s)), time_s, -np.inf)
        latest_s = np.maximum.accumulate(np.append(self._last_s, candidate_s))
        kept = candidate_s > latest_s[:-1]
        self._last_s = latest_s[-1]
        self._facts.left_out[OUT_OF_ORDER] += int(whole.sum() - kept.sum())
        return kept

    def _choice(self, columns: _Columns, system: System, band: Band) -> CodeChoice | None:
        """The types that may stand for this signal. The first is settled once, so that most satellites share it."""
        modern = self._header.version >= 3
        prefix = "C" if modern else ""
        if (system, band) not in self._choices:
            codes = (CODES if modern else _CODES_2).get((system, band), ())
            if not modern and "CA" in columns.names and system in (System.GPS, System.QZSS):
                codes = tuple(_CIVIL_CODES_2_12.get(code, code) for code in codes)
            listed = [code for code in codes if prefix + code in columns.names]
            # Converters list types that the receiver never, or hardly ever, filled in.
            counts = [int(np.isfinite(columns[prefix + code].value).sum()) for code in listed]
            if not any(counts):
                return None
            first = next(code for code, count in zip(listed, counts, strict=True) if 2 * count >= max(counts))
            self._facts.codes[system, band] = first
            others = [code for code in codes if code != first]
            if (system, band) == (System.GPS, Band.L1):  # C/A and P(Y) differ by biases, so they are never mixed
                others = [] if first == codes[0] else others[1:]
                if first != codes[0]:
                    self._facts.remark(
                        "GPS L1 is read from the P(Y) code, for want of C/A. The two differ by up to a metre on each "
                        "satellite, so pair this file only with one that does the same."
                    )
            self._choices[system, band] = CodeChoice([prefix + code for code in (first, *others)])
        return self._choices[system, band]

    def _signal(
        self, columns: _Columns, choice: CodeChoice, system: System, band: Band, epoch: Ints, satellite: Ints
    ) -> Readings:
        chosen, changed = choice.choose(satellite, np.array([columns.filled(code) for code in choice.codes]))
        readings = self._readings(columns, choice.codes, 0, system, band, epoch, satellite)
        for index in range(1, len(choice.codes)):
            if (rows := chosen == index).any():
                other = self._readings(columns, choice.codes, index, system, band, epoch, satellite)
                readings = Readings._make(np.where(rows, new, old) for new, old in zip(other, readings, strict=True))
        readings.flags[changed] |= int(CarrierFlag.LOST_LOCK)
        if (system, band) == (System.GPS, Band.L1) and (uncoded := np.isnan(readings.code_m)).any():
            codes = ["C" + code for code in CODES[system, band]] + list(_CODES_2[system, band])
            unmixed = uncoded & np.any([columns.filled(code) for code in codes], axis=0)
            self._facts.left_out[_OTHER_L1_CODE] += int(unmixed.sum())
        return readings

    def _readings(
        self, columns: _Columns, codes: list[str], chosen: int, system: System, band: Band, epoch: Ints, satellite: Ints
    ) -> Readings:
        index, code = BANDS.index(band), codes[chosen]
        wavelength_m = WAVELENGTH_M[index, slots_of(system)[0]]
        code_m = columns[code].value
        # Some writers label the code with one component of a signal, and its carrier with another.
        carrier, doppler, strength = (columns.first(kind + each[1:] for each in (code, *codes)) for kind in "LDS")
        carrier_m = carrier.value * wavelength_m
        if code == "C2":  # RINEX 2 has one L2 carrier, which is L2C's only on satellites that have that code
            carrier_m[np.isnan(code_m)] = np.nan
        return Readings(
            epoch,
            satellite,
            np.full(len(epoch), index),
            np.where(_is_range(code_m), code_m, np.nan),
            carrier_m,
            -doppler.value * wavelength_m,
            self._cn0_dbhz(strength.value),
            np.full(len(epoch), np.nan),
            carrier.lock_indicator & _LOCK_BITS,
        )

    def _cn0_dbhz(self, strength: Floats) -> Floats:
        """Old receivers wrote strength in units of their own, which must not pass for dB-Hz."""
        too_strong = strength > _MAX_CN0_DBHZ
        if np.count_nonzero(too_strong) > 0.1 * np.count_nonzero(strength > 0):
            self._strength_in_dbhz = False
        return np.where(too_strong | (not self._strength_in_dbhz), np.nan, strength)


def _is_range(code_m: Floats) -> Bools:
    """A clock that is far behind makes ranges negative. Writers put small negative numbers for missing ones."""
    return (code_m > 0) | (code_m < -1e5)


@cache
def _slot_table() -> Ints:
    """Slots by 100 x the system letter's code + the satellite's number."""
    table = np.full(100 * (ord("Z") + 1), -1)
    table[[100 * ord(name[0]) + int(name[1:]) for name in SLOT_BY_NAME]] = list(SLOT_BY_NAME.values())
    return table
