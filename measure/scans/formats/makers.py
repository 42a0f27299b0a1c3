"""What differs between makers in a file of settings and traces. `traces` reads all of them."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Maker:
    """How to recognise one maker's files, and what they leave unsaid. Patterns ignore letter case."""

    name: str
    signature: str
    """Found in the first lines of the file."""
    level_unit: str | None = None
    """The unit of levels, for a maker whose files do not name it."""
    frequency_unit: str | None = "hz"
    """The unit of frequencies where the file names none. None infers it from their size."""
    rbw_unit: str = "hz"
    """The unit of an RBW that is a small bare number."""
    prefix: str | None = None
    """What stands before the cells of a row or of the header, and is not a cell."""
    unknown_unit: str | None = None
    """A setting which says that the levels are not in `level_unit`, and does not name theirs."""
    file_name: str | None = None
    """Recognises the file by its name, which then counts as a line of settings."""
    columns_are_sweeps: bool = False


UNKNOWN_MAKER = Maker("Analyser", "", frequency_unit=None)
"""Nothing is assumed, and the columns themselves show whether they are sweeps."""

_MAKERS = (
    # `P_0=-103.0 , 512.1 MHz` in .spa and `P_0,-103.0,512.1,MHz` in .csv, under `# Begin TRACE A Data`.
    Maker(
        "Anritsu",
        r"^\W*<anritsu>|^\W*begin trace \w (?:setup|data)",
        level_unit="dbm",
        frequency_unit="mhz",
        rbw_unit="mhz",
        prefix=r'"?p_\d+"?\s*[=,;|\t ]',
        unknown_unit=r"^\W*units\W+[1-9]",
    ),
    # `! DATA Freq,SA Clear-Write,...` names the columns, and the rows stand between BEGIN and END.
    Maker("Keysight FieldFox", r"^\W*filetype\W+csv|^\W*! ?(?:freq|data) unit", prefix=r'"?! ?data (?!unit)'),
    # X-Series and EMI receivers: settings with a value for each trace, a line DATA, and a column for each.
    Maker("Keysight", r"^\W*(?:all)?traces?\W*\n.*\n\W*[a-z]\.\d\d\.\d\d|^\W*emi:\w*scan"),
    # ESA and PSA: a row of the traces' names, and a row of units.
    Maker("Keysight", r"^\W*model:?\W+e44\d\d"),
    # .DAT: `name;value;unit`, then a block for each trace. Auto peak adds a column of minima.
    Maker(
        "Rohde & Schwarz",
        r"^\W*type[\";,\t ]+\w.*\n(?:.*\n){0,3}\W*(?:version|date|mode)\b|^\W*y-unit\b",
        frequency_unit=None,
    ),
    # Each number is followed by its unit, in a cell of its own.
    Maker("Rigol", r"^\W*freq\W+amp\b.*\n\W*\d[^a-z\n]*(?:e[-+]?\d+\W*)?[kmg]?hz\b"),
    # Each trace has a pair of columns, with its name and type above them.
    Maker("Siglent", r"^\W*(?:machine )?mod(?:ule|el)\W+s[sv]a\d{4}|^\W*trace name\W+trace [a-f]\b"),
    # SignalVu: each row is a level and then its frequency.
    Maker("Tektronix", r"^\W*\[(?:global parameters|traces)\]"),
    # A column for each sweep, after a column of frequencies or under a line of `Start,...,Stop,...`.
    Maker(
        "QtTinySA",
        r"\bfstep\W+\d.*\bpoints\b",
        level_unit="dbm",
        rbw_unit="khz",
        file_name=r"\d{4}-\d\d-\d\d-\d{6}_rbw",
        columns_are_sweeps=True,
    ),
)


def find_maker(head: str, file_name: str) -> Maker | None:
    """Return the maker whose signature is in a file's first lines, or else who names files so."""
    flags = re.IGNORECASE | re.MULTILINE
    by_content = (maker for maker in _MAKERS if re.search(maker.signature, head, flags))
    by_name = (maker for maker in _MAKERS if maker.file_name and re.match(maker.file_name, file_name, flags))
    return next(by_content, None) or next(by_name, None)
