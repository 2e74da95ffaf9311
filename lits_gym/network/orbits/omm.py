"""CCSDS Orbit Mean-elements Messages (OMM) as CSV, JSON, XML and KVN.

sgp4's own reader is not used: it takes one form of epoch, no large id and no XML namespace.
"""

import json
import math
import re
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from xml.parsers import expat

from lits_gym.errors import InputError
from lits_gym.network.orbits.elements import ElementSet
from lits_gym.network.orbits.times import utc_time
from lits_gym.runtime.storage import naming
from lits_gym.runtime.tables import parse_number, parse_table

_NUMBERS = {
    "MEAN_MOTION": "revolutions_per_day",
    "ECCENTRICITY": "eccentricity",
    "INCLINATION": "inclination_deg",
    "RA_OF_ASC_NODE": "node_deg",
    "ARG_OF_PERICENTER": "perigee_deg",
    "MEAN_ANOMALY": "mean_anomaly_deg",
    "BSTAR": "drag",
}
# SGP4 would put elements of another theory, frame or clock in the wrong place.
_CONVENTIONS = {
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SDP4", "SGP4/SDP4", "TLE"),
    "REF_FRAME": ("TEME", "TEME OF DATE"),
    "TIME_SYSTEM": ("UTC",),
    "CENTER_NAME": ("EARTH",),
}
_OTHERS = ("OBJECT_NAME", "OBJECT_ID", "NORAD_CAT_ID", "DECAY_DATE", "EPHEMERIS_TYPE", *_CONVENTIONS)
_BLANKS = ("", "nan", "nat", "na", "<na>", "none", "null", "[]")  # as data frames, R and MATLAB write them
_MOST_NESTING = 8
CSV_HEADER = re.compile(r"^(?=.*\bEPOCH\b).*\bMEAN[_ ]?MOTION\b.*$", re.IGNORECASE | re.MULTILINE)


def parse_csv(text: str) -> Iterator[ElementSet]:
    """A row for each satellite under a header."""
    table = parse_table(text, {"EPOCH": "epoch", "MEAN_MOTION": "mean ?motion"})
    columns = {key: table.only(key.lower().replace("_", " ?")) for key in ("EPOCH", *_NUMBERS, *_OTHERS)}
    for row, line in enumerate(table.lines):
        yield _element_set({key: each.cells[row] for key, each in columns.items() if each}, f"line {line}")


def parse_json(text: str) -> Iterator[ElementSet]:
    """A list of objects, a single object, or several of either in a row. Numbers may be strings."""
    decoder = json.JSONDecoder(parse_int=str)  # every value is read as text, as in the other formats
    position, line, count = 0, 1, 0
    while start := re.compile(r"[^\s\ufeff]").search(text, position):
        line += text.count("\n", position, start.start())
        try:
            value, position = decoder.raw_decode(text, start.start())
        except json.JSONDecodeError as error:
            raise InputError(f"line {error.lineno}: not valid JSON: {error.msg}") from error
        except RecursionError as error:
            raise InputError(f"line {line}: the JSON is nested too deeply") from error
        for record in _records(value):
            count += 1
            if not isinstance(record, dict):
                raise InputError(f"record {count}: an OMM is a JSON object, not {record!r:.40}")
            if "error" in record:  # how Space-Track refuses a query
                raise InputError(f"line {line}: a server's error, not elements: {record['error']!r:.200}")
            fields = _flattened(record)
            if not all(map(_is_blank, fields.values())):  # like an empty row of a table
                yield _element_set(fields, f"record {count}")
        line += text.count("\n", start.start(), position)


def _records(value: object) -> list[object]:
    """The records of a list, of an object that wraps one, or of a data frame saved by columns."""
    if not isinstance(value, dict):
        return value if isinstance(value, list) else [value]
    epochs = next((each for key, each in value.items() if key.upper() == "EPOCH"), None)
    if isinstance(epochs, dict | list):
        columns = {
            key: dict(enumerate(each)) if isinstance(each, list) else each for key, each in value.items()
        }
        rows = range(len(epochs)) if isinstance(epochs, list) else epochs
        return [
            {key: each.get(row) if isinstance(each, dict) else each for key, each in columns.items()}
            for row in rows
        ]
    lists = [each for each in value.values() if isinstance(each, list) and each and isinstance(each[0], dict)]
    return lists[0] if epochs is None and len(lists) == 1 else [value]


def _flattened(record: dict[str, object], depth: int = 0) -> dict[str, object]:
    """The record's fields. If it lacks the elements, those of the objects inside it take precedence."""
    fields = {key.upper(): value for key, value in record.items() if not isinstance(value, dict)}
    if depth < _MOST_NESTING and not fields.keys() >= _NUMBERS.keys():
        for inner in record.values():
            if isinstance(inner, dict):
                fields |= _flattened(inner, depth + 1)
    return fields


def _is_blank(value: object) -> bool:
    return str(value).strip().lower() in _BLANKS


def parse_xml(text: str) -> Iterator[ElementSet]:
    """One `<segment>` for each satellite, in any namespace."""
    parser = expat.ParserCreate()
    lines_above = text.count("\n", 0, text.find("<"))
    segments: list[tuple[int, dict[str, str]]] = []
    characters: list[str] = []
    parameter = ""

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal parameter
        characters.clear()
        parameter = attributes.get("parameter", "")  # names a USER_DEFINED field, such as DECAY_DATE
        if tag.rpartition(":")[2] == "segment":
            segments.append((lines_above + parser.CurrentLineNumber, {}))

    def end(tag: str) -> None:
        if segments:
            segments[-1][1].setdefault(parameter or tag.rpartition(":")[2], "".join(characters))

    def refuse_entity(*_: object) -> None:
        raise InputError(f"line {lines_above + parser.CurrentLineNumber}: an OMM declares no XML entities")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = characters.append, refuse_entity
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(f"line {lines_above + error.lineno}: not valid XML: {cause}") from error
    return (_element_set(fields, f"the segment at line {line}") for line, fields in segments)


def parse_kvn(text: str) -> Iterator[ElementSet]:
    """`KEYWORD = value [unit]` lines, where each message opens with CCSDS_OMM_VERS."""
    messages: list[tuple[int, dict[str, str]]] = []
    for number, line in enumerate(text.split("\n"), 1):
        keyword, _, value = (part.strip() for part in line.partition("="))
        if keyword == "CCSDS_OMM_VERS":
            messages.append((number, {}))
        elif messages:
            messages[-1][1][keyword] = value.partition("[")[0] if keyword in _NUMBERS else value
    return (_element_set(fields, f"the message at line {line}") for line, fields in messages)


def _element_set(record: Mapping[str, object], place: str) -> ElementSet:
    fields = {key.strip().upper(): str(value).strip() for key, value in record.items() if value is not None}
    fields |= {key: "" for key in _OTHERS if _is_blank(fields.get(key))}
    name = fields.get("OBJECT_NAME", "")
    with naming(f"{place} ({name!r:.40})" if name else place):
        _check_conventions(fields)
        if missing := [key for key in ("EPOCH", *_NUMBERS) if not fields.get(key)]:
            raise InputError(f"no value for the OMM's {', '.join(missing)}")
        numbers = {ours: _number(key, fields[key]) for key, ours in _NUMBERS.items()}
        norad_id = _norad_id(fields.get("NORAD_CAT_ID", ""))
        label = name or (str(norad_id) if norad_id else fields.get("OBJECT_ID"))
        if not label:
            raise InputError("no value for NORAD_CAT_ID or OBJECT_NAME, to tell the satellites apart")
        decay_date = fields.get("DECAY_DATE")
        gone_by = utc_time(decay_date, "DECAY_DATE") + timedelta(days=1) if decay_date else None
        return ElementSet(label, norad_id, _epoch(fields["EPOCH"]), **numbers, gone_by=gone_by)


def _check_conventions(fields: Mapping[str, str]) -> None:
    for key, allowed in _CONVENTIONS.items():
        if fields.get(key) and fields[key].upper() not in allowed:
            raise InputError(f"{key} must be {allowed[0]}, not {fields[key]!r:.40}")
    if parse_number(fields["EPHEMERIS_TYPE"]) == 4:
        raise InputError("EPHEMERIS_TYPE 4 is SGP4-XP, which SGP4 cannot propagate")


def _number(key: str, text: str) -> float:
    value = parse_number(text)
    if not math.isfinite(value):
        raise InputError(f"{key} must be a number, not {text!r:.40}")
    return value


def _norad_id(text: str) -> int:
    """The catalogue number, or 0 for an object that has none yet. Data frames write 44057 as 44057.0."""
    if not (whole := re.fullmatch(r"\+?([0-9]{1,18})(?:[.,]0*)?", text or "0")):
        raise InputError(f"NORAD_CAT_ID must be a whole number, not {text!r:.40}")
    return int(whole[1])


def _epoch(text: str) -> datetime:
    epoch = utc_time(text, "EPOCH")
    if not re.search(r"[T ]\d\d:?\d\d:?\d\d", text.upper()):  # a minute is 450 km of a low orbit
        raise InputError(f"EPOCH {text!r} has no seconds; did a spreadsheet round it?")
    return epoch
