"""Finding the units, the RBW and the frequency axis in an instrument's settings, however they are spelt."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from measure.scans.formats.units import symbol_of
from wscore.files.table_cells import HERTZ

_SEP = r"""[\s:;,|="']*"""
_QUANTITY = (
    rf"{_SEP}(?:[(\[]?(?P<before>[kmg]?hz)[)\]]?)?{_SEP}"
    rf"(?P<number>\d{{1,12}}(?:[ ']\d{{3}}\b){{0,3}}(?:[.,]\d{{1,15}})?(?:e[-+]?\d{{1,3}})?)"
    rf"(?![\d:/]|-\d){_SEP}(?P<after>[kmg]?hz|[km]\b)?"
).replace(r"\s", r" \t")
_FREQUENCY = r"(?:[ ._]*freq(?:uency|\.)?)?"
_RBW = re.compile(
    rf"(?<!/)(?<!to )(?:\b|(?<=\d_))(?:rbw|res(?:olution)?[ ._]*b(?:and)?[ _]?w(?:idth)?){_QUANTITY}"
)
_AXIS = {
    "start": re.compile(rf"\bx?start{_FREQUENCY}{_QUANTITY}"),
    "stop": re.compile(rf"\bx?stop{_FREQUENCY}{_QUANTITY}"),
    "step": re.compile(rf"\bf?step{_FREQUENCY}(?: size)?{_QUANTITY}"),
    "centre": re.compile(rf"\bcent(?:er|re){_FREQUENCY}{_QUANTITY}"),
    "span": re.compile(rf"\bspan{_FREQUENCY}{_QUANTITY}"),
}
_POINTS = re.compile(rf"(?:^\W*values|(?<!scan )(?:\b|number)points){_SEP}(\d{{1,9}})\b", re.MULTILINE)
_LINEAR_UNIT = r"[mnu]?w(?:att)?s?\b|[mu]?v(?:olt)?s?\b"
_LEVEL_UNITS = (
    re.compile(rf"(?:rf|y|y.axis|ampl\w*|level|data|trace|\b).?units?{_SEP}(db[\w/]*|{_LINEAR_UNIT})"),
    re.compile(rf"^\W*trace ?\d{_SEP}(db[\w/]*)", re.MULTILINE),
    re.compile(rf"\bref(?:erence)?[ ._]*level{_SEP}[-+]?[\d.,]{{1,20}}(?:e[-+]?\d+)?{_SEP}(db[\w/]*)"),
)
_FREQUENCY_UNIT = re.compile(rf"\b(?:x|x.axis|freq\w*).?units?{_SEP}([kmg]?hz|m?s\b)")
_75_OHMS = re.compile(r"(?:impedance|input z\b[a-z ]*)\W*75(?!\d)")
# The micro sign, as it reads after a wrong guess at the file's encoding.
_DAMAGED_MICRO = re.compile(r"db(?:[^\x00-\x7f]{1,3}u?|\?)v")
_RANGES_HEADER = re.compile(r"(?=\D*start)(?=\D*stop)(?=\D*(?:rbw|res))\D*", re.IGNORECASE)
_WIDEST_RBW_HZ, _WIDEST_BARE_RBW_HZ = 1e8, 1e7
_UHF_TV_HZ = (470e6, 790e6)


@dataclass(frozen=True)
class InstrumentSettings:
    """The lines of settings above a trace, in lower case. Of two statements, the earlier one counts."""

    text: str

    @classmethod
    def of(cls, lines: Iterable[str]) -> "InstrumentSettings":
        """Join lines of settings."""
        return cls(_DAMAGED_MICRO.sub("dbuv", symbol_of("\n".join(_one_by_one(lines)))))

    @property
    def level_unit(self) -> str | None:
        """The unit of the levels, or else that of the reference level."""
        stated = (match[1] for pattern in _LEVEL_UNITS if (match := pattern.search(self.text)))
        unit = next(stated, "")
        return (unit if unit.startswith("db") else re.sub(r"(?:att|olt)?s?$", "", unit)) or None

    @property
    def frequency_unit(self) -> str | None:
        """The unit of the x axis. It is `s` or `ms` for a trace in zero span."""
        match = _FREQUENCY_UNIT.search(self.text)
        return match[1] if match else None

    @property
    def impedance_ohms(self) -> float:
        """The input impedance, across which voltages are measured."""
        return 75.0 if _75_OHMS.search(self.text) else 50.0

    @property
    def points(self) -> int | None:
        """The number of points in a trace."""
        match = _POINTS.search(self.text)
        return int(match[1]) if match else None

    def axis_hz(self, name: str) -> float | None:
        """Return the `start`, `stop`, `step`, `centre` or `span` of the frequency axis."""
        return _last_hz(_AXIS[name].search(self.text))

    def rbw_hz(self, bare_unit: str = "hz") -> float | None:
        """Return the RBW, if a plausible one is stated. A bare number under 1000 is in `bare_unit`.

        An EMI receiver has an RBW for each range of its scan. That of the range with the most of the UHF TV
        band is returned, or else that of the widest.
        """
        found: list[tuple[tuple[float, float], float]] = []
        previous = 0
        for match in _RBW.finditer(self.text):
            rbw_hz, named = _hertz(match), match["before"] or match["after"]
            if not named and rbw_hz < 1000:
                # Unless the maker's habit is known, a small bare number could be in any unit.
                rbw_hz *= HERTZ[bare_unit] if rbw_hz * HERTZ[bare_unit] <= _WIDEST_BARE_RBW_HZ else 1
                named = bare_unit != "hz"
            if (1 if named else 1000) <= rbw_hz <= _WIDEST_RBW_HZ:
                start_hz, stop_hz = (
                    _last_hz(*_AXIS[name].finditer(self.text, previous, match.start())) or 0.0
                    for name in ("start", "stop")
                )
                of_tv_hz = max(min(stop_hz, _UHF_TV_HZ[1]) - max(start_hz, _UHF_TV_HZ[0]), 0.0)
                spans_hz = (of_tv_hz, stop_hz - start_hz) if start_hz else (0.0, 0.0)
                found.append((spans_hz, float(f"{rbw_hz:.6g}")))
            previous = match.end()
        return max(found, key=lambda span_and_rbw: span_and_rbw[0])[1] if found else None


def names_ranges(line: str) -> bool:
    """Whether a line is the header of an EMI receiver's table of ranges, each with its own RBW."""
    return bool(_RANGES_HEADER.fullmatch(line[:500]))


def _one_by_one(lines: Iterable[str]) -> Iterator[str]:
    """Yield the start of each line, and each value in a table of ranges as a line with its name."""
    names: list[str] = []
    separator = ","
    for line in lines:
        if names_ranges(line):
            separator = max(",;\t|", key=line.count)
            names = line[:500].rstrip(separator).split(separator)
        elif len(names) > 2 and len(values := line.rstrip(separator).split(separator)) >= len(names):
            yield from (f"{name}={value[:40]}" for name, value in zip(names, values, strict=False))
        else:
            names = []
            yield line[:200]


def _hertz(match: re.Match[str]) -> float:
    unit = (match["after"] or match["before"] or "hz").removesuffix("hz") + "hz"
    return round(float(re.sub("[ ']", "", match["number"]).replace(",", ".")) * HERTZ[unit], 3)


def _last_hz(*matches: re.Match[str] | None) -> float | None:
    return _hertz(matches[-1]) if matches and matches[-1] else None
