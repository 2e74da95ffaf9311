"""CSV tables as programs and spreadsheets save them.

Titles above the header, empty rows, `#` comments and repeats of the header are skipped. A number has a
decimal point or comma, and no marks between thousands.
"""

import csv
import functools
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from lits_gym.errors import InputError

Rows = list[tuple[int, list[str]]]  # each with its line

_MOST_LINES_ABOVE_HEADER, _SAMPLE_LINES = 200, 20
_BRACKETS = re.compile(r"[(\[]([^)\]]*)[)\]]?")
_STAMP = re.compile(r"\d[-/.]\d+[-/.]\d|\d:\d\d")
_DECIMAL = re.compile(r"[+-]?\d*([,.])\d+")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([,.])\d{3}")


@dataclass(frozen=True, eq=False)
class Column:
    heading: str
    cells: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        """The `words` of the heading outside its brackets."""
        return words(_BRACKETS.sub(" ", self.heading))

    @property
    def remark(self) -> str:
        """What the heading has in brackets, such as a unit."""
        return " ".join(_BRACKETS.findall(self.heading)).strip()

    def __repr__(self) -> str:
        return f"{self.heading!r:.60}"


@dataclass(frozen=True)
class Table:
    """Columns of text, and what the user should be told of how they were read."""

    columns: list[Column]
    lines: list[int]  # each row's line in the file
    separator: str
    title: str  # the text above the header
    notes: list[str] = field(default_factory=list)

    def headed(self, pattern: str) -> list[Column]:
        return [column for column in self.columns if re.fullmatch(pattern, column.name)]

    def only(self, pattern: str) -> Column | None:
        """The column with such a name. Two that differ are refused."""
        found = self.headed(pattern)
        for other in found[1:]:
            if other.cells != found[0].cells:
                raise InputError(f"columns {found[0]} and {other} give one thing, and differ; remove one")
        return found[0] if found else None

    def note_unused(self, used: Iterable[Column | None]) -> None:
        skipped = set(self.columns).difference(used)
        if unused := [column for column in self.columns if column in skipped and any(column.cells)]:
            self.notes.append(f"no use is made of {listed('column', unused)}")

    def numbers(self, column: Column) -> np.ndarray:
        """A column's finite numbers. 1,200 and 1.200 are refused unless the decimal mark is plain."""
        values = np.array([parse_number(cell) for cell in column.cells])
        for row in np.flatnonzero(~np.isfinite(values))[:1]:
            raise InputError(
                f"line {self.lines[row]}: {column} must be a plain number such as 1200.5, "
                f"not {column.cells[row]!r:.40}"
            )
        for line, cell, value in zip(self.lines, column.cells, values, strict=True):
            if (match := _MAYBE_THOUSANDS.fullmatch(cell)) and self._decimal_marks != {match[1]}:
                raise InputError(f"line {line}: {cell!r} may be {value:g} or {1e3 * value:g}; write one")
        return values

    @functools.cached_property
    def _decimal_marks(self) -> set[str]:
        """Those of the numbers that leave no doubt, or else the one that goes with the separator."""
        cells = {cell for column in self.columns for cell in column.cells}
        sure = (_DECIMAL.fullmatch(cell) for cell in cells if not _MAYBE_THOUSANDS.fullmatch(cell))
        return {match[1] for match in sure if match} or {"," if self.separator == ";" else "."}


def parse_number(text: str) -> float:
    """A number with a decimal point or comma and any minus sign, or else NaN."""
    try:
        return float(text.replace(",", ".").replace("−", "-").replace("–", "-"))
    except ValueError:
        return math.nan


def is_number(text: str) -> bool:
    return math.isfinite(parse_number(text))


def words(heading: str) -> str:
    """`siteLatitude_WGS84 (°S)` as `site latitude wgs84 s`."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading))).lower()


def listed(noun: str, items: Iterable[object], most: int = 10) -> str:
    """`line 3`, or `lines 3, 4, 7 and 12 more`."""
    texts = [f"{item!s:.40}" for item in items]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return f"{noun}{'s' * (len(texts) > 1)} {', '.join(texts[:most])}{more}"


def parse_table(text: str, required: Mapping[str, str], short_rows: bool = False) -> Table:
    """The rows under the header, which has a column for each of the `required` patterns of a `name`.

    A row with too few cells has lost one, unless `short_rows` lets it leave out blanks at its end.
    """
    import clevercsv  # here, as it is slow to load

    lines = re.sub("[\0\ufeff]", "", text).replace("\xa0", " ").split("\n")  # joined files keep their marks
    above = _lines_above_header(lines, required)
    marks = ";\t|" if re.search("[;\t]", lines[above]) else ",|"  # `id;lat,lon` has two columns
    offered = [each for each in marks if each in lines[above]] or [" "]
    dialect = clevercsv.Detector().detect("\n".join(lines[above : above + _SAMPLE_LINES]), offered)
    separator = (dialect and dialect.delimiter) or offered[0]
    (_, header), *rows = _rows(lines, above, separator)
    rows = [(line, row) for line, row in rows if any(row) and row != header]
    rows = _without_comments(
        rows, lines, len(header), _missing([_column(header[0], [])], required) == [*required]
    )
    if not rows:
        raise InputError("there is no row under the header")
    for line, row in rows:
        if (len(row) < len(header) and not short_rows) or any(row[len(header) :]):
            raise InputError(f"line {line}: {len(row)} values, where the header has {len(header)} columns")
        if not re.search(r"\d", "".join(row)):
            raise InputError(f"line {line}: holds no number; delete it, and put any units in the headings")
        row += [""] * (len(header) - len(row))
    columns = [_column(heading, [row[place] for _, row in rows]) for place, heading in enumerate(header)]
    if missing := _missing(columns, required):
        raise InputError(f"line {above + 1}: the header has no column {' or '.join(missing)}")
    return Table(columns, [line for line, _ in rows], separator, "\n".join(lines[:above]))


def _column(heading: str, cells: list[str]) -> Column:
    return Column(unicodedata.normalize("NFKC", heading.replace("º", "°")), cells)  # for full-width brackets


def _missing(columns: list[Column], required: Mapping[str, str]) -> list[str]:
    names = [column.name for column in columns]
    return [key for key, pattern in required.items() if not any(re.fullmatch(pattern, x) for x in names)]


def _lines_above_header(lines: list[str], required: Mapping[str, str]) -> int:
    """The header names the most of the columns, and is the widest that does: a title may have a `Date`."""

    def merit(line: str) -> tuple[int, ...]:
        cells = re.split("[,;\t|]", line)
        columns = [_column(cell, []) for cell in (cells if len(cells) > 1 else line.split()) if cell]
        if (found := len(required) - len(_missing(columns, required))) == 0:
            return (0,)
        named = sum(len(_missing([each], required)) < len(required) for each in columns)
        return found, not _STAMP.search(line), len(cells) > 1, named, len(columns)

    header = max(lines[:_MOST_LINES_ABOVE_HEADER], key=merit)
    if not merit(header)[0]:
        cause = f"no line is a header with {listed('the column', required)}"
        raise InputError(cause if any(map(str.strip, lines)) else "the file is empty")
    return lines.index(header)


def _rows(lines: list[str], above: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    texts = (f"{line.strip(' ')}\n" for line in lines[above:])
    reader, line = csv.reader(texts, delimiter=separator, skipinitialspace=True), above + 1
    try:
        for row in reader:
            # An unclosed quote would swallow the rows below it.
            if any(cell.count("\n") > 1 and cell.count(separator) >= 2 * len(row) - 2 for cell in row):
                raise InputError(f"line {line}: a quotation mark is not closed")
            yield line, [cell.strip() for cell in row]
            line = above + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: not valid CSV: {error}") from error


def _without_comments(rows: Rows, lines: list[str], width: int, may_be_name: bool) -> Rows:
    """A line that starts with # is a comment. One that may be a row named #2 among others is refused."""

    def is_data(row: list[str]) -> bool:
        return any(map(is_number, row)) or (len(row) >= width and bool(re.search(r"[\d#]", "".join(row[1:]))))

    def is_comment(text: str, row: list[str]) -> bool:
        is_error = re.fullmatch(r"#(N/A|[A-Z/0]+[!?])", row[0])  # a spreadsheet's, as #N/A or #DIV/0!
        return text[0] == "#" and not is_error and not (may_be_name and text[1:2].strip() and is_data(row))

    rows = [(line, row) for line, row in rows if not is_comment(lines[line - 1], row)]
    hashed = [line for line, _ in rows if lines[line - 1][0] == "#"]
    if 0 < len(hashed) < len(rows):
        raise InputError(
            f"{listed('line', hashed)}: # may start a comment or a value; delete the line, or quote the value"
        )
    return rows
