"""Reading an element file, whose format is told from its content and not from its name.

Besides the standard forms it accepts:

- TLE: name lines, `0 NAME` lines or none; blank lines, `#` comments and indents; space-padded, Alpha-5 and
  negative ids; no checksum; a blank designator; drag terms such as `00000 0` and `87000-10`; an inclination
  with five decimals; Hypatia's first line of counts; prose above and below, with a warning.
- OMM as CSV: any table that `runtime/tables.py` reads.
- OMM as JSON: a list, one object, or an object on each line; numbers as strings; nested records; a data frame
  by columns; NaN for a blank; empty records.
- OMM as XML, in any namespace, and as KVN, with units in brackets.
- An OMM's id with nine digits or none, and an epoch with an offset or a day of the year.

It refuses a file without elements, a failed download, fields out of place, an epoch that a spreadsheet has
cut, a theory, frame or time system that is not SGP4's, and a wrong checksum: correct or delete its digit. If
most checksums are wrong, or the ids are negative, a simulator made them up, and there is only a warning.

Satellites numbered 0 or 99999, or not at all, are told apart by name. Sets that put one number in two places
at one time are kept apart, and different names for one number at different epochs count as one satellite,
each with a warning.
"""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

from lits_gym.errors import InputError, warn
from lits_gym.network.orbits import omm
from lits_gym.network.orbits.elements import ElementSet
from lits_gym.network.orbits.tle import parse_tle
from lits_gym.runtime.storage import naming, read_text

# What a failed download leaves behind, perhaps in the midst of good downloads that were joined to it.
_TLE_LINE = re.compile(r"^\s*1 .{5}[UCS ] .{14}\.\d{8} ", re.MULTILINE)
_NOT_ELEMENTS = {
    r"<(?:!doctype html|html|head|pre|title|h1|div)[\s>]": (
        "an HTML page, not elements; download the raw file"
    ),
    r"data has not updated": (
        "CelesTrak's reply that the data has not updated since your last download, not elements; "
        "use that download, or try again in two hours"
    ),
    r"no (?:sup)?gp data found|no tle found|no results returned|invalid query": (
        "a server's reply that the query found no data, not elements; check the query"
    ),
    r"version https://git-lfs": "a Git LFS pointer, not elements; run git lfs pull",
}


def read_elements(path: str | Path, note: Callable[[str], None] = warn) -> list[ElementSet]:
    """Every element set in a TLE or OMM file, in its order. Damage is an error, and so is having none.

    `note` is told of whatever was passed over.
    """
    text = read_text(path).replace("\xa0", " ")  # text copied from a web page has no-break spaces
    with naming(path):
        _refuse_replies(text.lower())
        elements = list(_parse(text, note))
    if not elements:
        raise InputError(f"{path}: {'holds no element sets' if text.strip() else 'the file is empty'}")
    return elements


def _refuse_replies(text: str) -> None:
    for pattern, cause in _NOT_ELEMENTS.items():
        if found := re.search(pattern, text):
            line = text.count("\n", 0, found.start()) + 1
            raise InputError(f"line {line}: {cause}")


def _parse(text: str, note: Callable[[str], None]) -> Iterator[ElementSet]:
    opening = text.lstrip()[:4096]
    if opening.startswith("<"):
        return omm.parse_xml(text)
    if re.match(r"\{|\[(?![A-Za-z+-])", opening):  # a name line may open with a tag such as [DTC]
        return omm.parse_json(text)
    if re.search(r"^\s*CCSDS_OMM_VERS\s*=", opening, re.MULTILINE):
        return omm.parse_kvn(text)
    is_table = omm.CSV_HEADER.search(opening) and not _TLE_LINE.search(opening)  # prose may name the elements
    return omm.parse_csv(text) if is_table else parse_tle(text, note)
