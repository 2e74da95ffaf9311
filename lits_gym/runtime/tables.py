"""CSV tables as programs and spreadsheets save them.

- Separators: commas, semicolons, tabs, bars or spaces.
- Numbers: a decimal point or comma. Traffic may have marks between thousands, but 1,200 is refused unless
  other numbers show which mark it has.
- Encodings: UTF-8, UTF-16 or UTF-32, and for traffic and sites also Windows' code pages.
- Headers: any letter case and order, units in brackets, titles above, and for traffic and sites a row of
  units below.
- Skipped: empty rows, `#` comments and repeats of the header. Other columns get a warning, except a site's
  name, id, address or notes, and those of orbits.

A whole row that starts with `#` gets a warning. It is read if the `#` starts a numbered name, as `#2` does
beside `hub`, or stands in quotes. A file is parsed once, and again when its contents change.
"""

import csv
import functools
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from lits_gym.errors import InputError

# Each column's name, and patterns of its other headings. The first is of its usual ones, in `_plain` form.
# The rest are of a heading's `words`, and are tried in turn where no usual heading is found.
Columns = Mapping[str, Sequence[str]]
Rows = list[tuple[int, list[str]]]  # each with its line

_DELIMITERS = ",;\t| "
_MOST_LINES_ABOVE_HEADER = 200
_ERROR = re.compile(r"#N/[AV]|#[A-Z/0]+[!?]")
_NUMBERED_NAME = re.compile(r"#[A-Za-z]{0,2}-?\d")
_QUANTITY = re.compile(r"([-+−–]?[\d.,](?:[\d.,_'’\s]*\d)?\.?(?:[eE][-+−]?\d+)?)\s*([^\W\d_].*|%|)")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,.'’\s])\d{3}(?:\1\d{3})*((?!\1)[,.]\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+")


@dataclass(frozen=True)
class Table:
    """Columns of text, and what the user should be told of how they were read."""

    lines: list[int]  # each row's line in the file
    cells: dict[str, list[str]]
    delimiter: str
    headings: dict[str, str]  # each column's, as written
    title: list[str]  # the lines above the header
    notes: list[str] = field(default_factory=list)

    def rows(self) -> Iterator[tuple[int, dict[str, str]]]:
        """Each row's line, and its cells by column."""
        for index, line in enumerate(self.lines):
            yield line, {name: column[index] for name, column in self.cells.items()}

    def headed(self, pattern: str) -> list[str]:
        """The columns whose heading has these `words`."""
        return [name for name, heading in self.headings.items() if re.fullmatch(pattern, words(heading))]

    def note_unused(self, used: Iterable[str]) -> None:
        skipped = self.cells.keys() - set(used)
        if names := [name for name, column in self.cells.items() if name in skipped and any(column)]:
            self.notes.append(f"no use is made of {listed('column', map(repr, names))}")

    def quantities(self, name: str) -> tuple[np.ndarray, list[str]]:
        """A column's finite numbers, and the text after each. A cell with none is refused with its line."""
        column = self.cells[name]
        texts, units = list(column), [""] * len(column)
        try:
            values = np.array(column, float)
            if np.isfinite(values).all() and not (
                self._commas and any(map(_MAYBE_THOUSANDS.fullmatch, column))
            ):
                return values, units
        except ValueError:
            for row, match in enumerate(map(_QUANTITY.fullmatch, column)):
                texts[row], units[row] = match.groups() if match else (column[row], "")
        values = np.array([parse_number(text) for text in self._ungrouped(name, texts)])
        for row in np.flatnonzero(~np.isfinite(values))[:1]:
            raise InputError(f"line {self.lines[row]}: {name} must be a number, not {column[row]!r:.40}")
        return values, units

    @functools.cached_property
    def _commas(self) -> set[str]:
        return {cell for column in self.cells.values() for cell in column if "," in cell}

    def _ungrouped(self, name: str, texts: list[str]) -> Iterator[str]:
        """Less the marks between thousands. 1,200 and 1.200 go by the other numbers, or are refused."""
        sure = {text for text in texts if not _MAYBE_THOUSANDS.fullmatch(text)}
        marks = {match[1] for match in map(_GROUPED.fullmatch, sure) if match}
        marks |= {match[1] for match in map(_GROUPED.fullmatch, self._commas) if match and match[2]}
        has_commas = any("," in text for text in sure) or (
            self.delimiter == ";" and not any("." in text for text in texts)
        )
        doubted = "" if has_commas else ","
        if (has_commas or self.delimiter == ";") and any(
            map(_DECIMAL_COMMA.fullmatch, [*self._commas, *texts])
        ):
            doubted += "."
        for line, text in zip(self.lines, texts, strict=True):
            match = _GROUPED.fullmatch(text)
            if match and match[1] in marks:
                text = text.replace(match[1], "")
            elif match and match[1] in doubted and not marks & {",", "."}:
                value = parse_number(text)
                raise InputError(
                    f"line {line}: {name} {text!r} may be {value:g} or {1e3 * value:g}; write one"
                )
            yield text


def parse_number(text: str) -> float:
    """A number with a decimal point or comma and any minus sign, or else NaN."""
    try:
        return float(text.replace(",", ".").replace("−", "-").replace("–", "-"))
    except ValueError:
        return math.nan


def is_quantity(text: str) -> bool:
    """Whether this is a number, with a unit or without."""
    return bool(_QUANTITY.fullmatch(text))


def words(heading: str) -> str:
    """`siteLatitude_WGS84 (°S)` as `site latitude wgs84 s`."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading))).lower()


def listed(noun: str, items: Iterable[object], most: int = 10) -> str:
    """`line 3`, or `lines 3, 4, 7 and 12 more`."""
    texts = [f"{item!s:.40}" for item in items]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return f"{noun}{'s' * (len(texts) > 1)} {', '.join(texts[:most])}{more}"


def parse_table(
    text: str,
    required: Columns,
    optional: Columns | None = None,
    short_rows: bool = False,
    keep_others: bool = False,
) -> Table:
    """The rows under the line that heads all the `required` columns.

    Cells are parted by commas, semicolons, tabs, bars or spaces. Headings match in any letter case, with or
    without a unit in brackets. Empty rows, `#` comments and repeats of the header are skipped.
    A row with too few cells has lost one, unless `short_rows` lets it leave out blanks at its end.
    With `keep_others`, the other columns are kept under their headings.
    """
    if "\0\0\0\0" in text[:16]:  # as an old .xls file opens
        raise InputError("not a text file; save it as CSV")
    wanted = {**required, **(optional or {})}
    lines = re.sub("[\0\ufeff]", "", text).replace("\xa0", " ").split("\n")  # joined files keep their marks
    lines_above, delimiter = _find_header(lines, wanted, list(required))
    rows = _rows(lines[lines_above:], delimiter, lines_above)
    _, header = next(rows)
    names = _names(header, wanted, loosely=True)
    table = Table([], {}, delimiter, {}, lines[:lines_above])
    body = [(line, row) for line, row in rows if any(row) and row != header]
    if short_rows:
        body = [(line, row + [""] * (len(header) - len(row))) for line, row in body]
    keys = [place for place, name in names.items() if name in required]
    body = _without_comments(body, len(header), keys, lines, table.notes)
    for line, row in body:
        if len(row) < len(header) or any(row[len(header) :]):
            raise InputError(f"line {line}: {len(row)} values, where the header has {len(header)} columns")
        table.lines.append(line)
    for place in range(len(header)) if keep_others else names:
        name = names.get(place) or header[place] or f"no. {place + 1}"
        column = [row[place] for _, row in body]
        for line, cell, twin in zip(table.lines, column, table.cells.get(name, column), strict=True):
            if cell != twin and place in names:
                raise InputError(f"line {line}: two columns give {name}, and they differ; remove one")
        if table.cells.get(name, column) != column:
            name += f", no. {place + 1}"
        table.cells[name], table.headings[name] = column, header[place]
    return table


def _without_comments(rows: Rows, columns: int, keys: list[int], lines: list[str], notes: list[str]) -> Rows:
    """A row that opens with # is a comment, unless that is a spreadsheet's error or the start of a name."""
    firsts = [row[0] for _, row in rows if not row[0].startswith("#")]
    shapes = {re.sub(r"\d+", "0", first) for first in firsts} if len(firsts) < len(rows) else set()
    kept, named, skipped = [], [], []
    for line, row in rows:
        if row[0].startswith("#") and not _ERROR.fullmatch(row[0]):
            if len(row) < columns or not all(re.search(r"\d", row[place]) for place in keys):
                continue
            if firsts and not lines[line - 1].startswith('"'):
                # Beside 1 and 2, #3 is a row that was commented out. Beside hub and roof, it is a name.
                if 0 in keys or not _NUMBERED_NAME.match(row[0]) or re.sub(r"\d+", "0", row[0][1:]) in shapes:
                    skipped.append(line)
                    continue
                named.append(line)
        kept.append((line, row))
    if named:
        notes.append(
            f"{listed('line', named)}: # is read as part of a name; for a comment, add a space after it"
        )
    if skipped:
        notes.append(
            f"{listed('line', skipped)}: skipped as a comment; if # starts a name, put that in quotes"
        )
    return kept


def _names(header: list[str], wanted: Columns, loosely: bool) -> dict[int, str]:
    """The wanted columns, by their places."""
    names = {
        place: name
        for place, plain in enumerate(map(_plain, header))
        for name, patterns in wanted.items()
        if plain == _plain(name) or (patterns and re.fullmatch(patterns[0], plain))
    }
    for name, patterns in wanted.items() if loosely else ():
        for pattern in patterns[1:]:
            for place, cell in enumerate(header):
                if name not in names.values() and place not in names and re.fullmatch(pattern, words(cell)):
                    names[place] = name
    return names


def _find_header(lines: list[str], wanted: Columns, required: list[str]) -> tuple[int, str]:
    """The number of lines above the header, and its delimiter.

    It is the first line with the usual headings, or else the widest with others: a title may have a `Date`.
    """
    found, best, lacking = (0, ""), (0, 0), required
    for loosely in (False, True):
        for index, line in enumerate(lines[:_MOST_LINES_ABOVE_HEADER]):
            for delimiter in _DELIMITERS:
                _, cells = next(_rows([line], delimiter, index), (0, []))
                names = _names(cells, wanted, loosely)
                # A title may mention the columns.
                if (
                    delimiter == " "
                    and len(names) < len(cells)
                    and not (loosely and _heads_numbers(lines, index))
                ):
                    continue
                if len(cells) < 2 or (loosely and re.search(r"\d[-/.]\d+[-/.]\d|\d:\d\d", line)):
                    continue
                missing = [name for name in required if name not in names.values()]
                if not missing and not loosely:
                    return index, delimiter
                if (merit := (len(required) - len(missing), sum(map(bool, cells)))) > best:
                    found, best, lacking = (index, delimiter), merit, missing
    if not lacking:
        return found
    if lacking != required:
        raise InputError(f"line {found[0] + 1}: the header has no column {' or '.join(lacking)}")
    if not "".join(lines).strip():
        raise InputError("the file is empty")
    raise InputError(f"no line is a header with the columns {' and '.join(required)}")


def _heads_numbers(lines: list[str], index: int) -> bool:
    """Whether each word of a line has a number under it."""
    below = "".join(lines[index + 1 : index + 2]).split()
    return len(below) == len(lines[index].split()) and not any(math.isnan(parse_number(x)) for x in below)


def _rows(lines: list[str], delimiter: str, lines_above: int) -> Iterator[tuple[int, list[str]]]:
    text = io.StringIO("\n".join(map(str.strip, lines) if delimiter == " " else lines))
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
    line = lines_above + 1
    try:
        for row in reader:
            # An unclosed quote would swallow the rows below it.
            if any(cell.count("\n") > 1 and cell.count(delimiter) >= 2 * len(row) - 2 for cell in row):
                raise InputError(f"line {line}: a quotation mark is not closed")
            yield line, [cell.strip() for cell in row]
            line = lines_above + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: not valid CSV: {error}") from error


def _plain(heading: str) -> str:
    """`# Latitude (°)` as `latitude`."""
    return re.sub(r"[(\[][^)\]]*[)\]]?[^;\t|]*$|[\W_]", "", heading).lower()
