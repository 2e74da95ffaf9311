"""Allocation files: JSON with a list of served users and a list of satellite links."""

import json
from pathlib import Path
from typing import Any

from lits_gym.errors import InputError
from lits_gym.network.allocation import Allocation, Assignment, Link, plain_allocation
from lits_gym.network.fields import require_fields
from lits_gym.network.instance import Instance
from lits_gym.runtime.storage import check_format, naming, read_json, write_text

FORMAT = 1


def load_allocation(path: str | Path, instance: Instance | None = None) -> Allocation:
    """Read an allocation.

    Args:
        path: A JSON file.
        instance: If given, an index outside it is refused here, naming the file.
    """
    document = read_json(path)
    with naming(path):
        if not isinstance(document, dict):
            raise InputError("must be a JSON object with the fields 'format', 'users' and 'links'")
        if "format" in document:  # first, since a newer format may have other fields
            check_format(_unwrapped(document["format"]), FORMAT)
        require_fields(("users", "links", "format"), document)
        users, links = _rows(document, "users", Assignment._fields), _rows(document, "links", Link._fields)
        return plain_allocation(Allocation(users, links), instance)


def save_allocation(allocation: Allocation, path: str | Path) -> None:
    """Write JSON with a line for each entry. Powers keep every digit.

    Args:
        allocation: The one to write.
        path: The file.
    """
    if not isinstance(allocation, Allocation):
        raise InputError(f"save_allocation takes an Allocation and then a path, not {allocation!r:.60} first")
    plain = plain_allocation(allocation, None)
    users, links = (
        ",".join(f"\n  {json.dumps(entry._asdict())}" for entry in entries)
        for entries in (plain.users, plain.links)
    )
    text = f'{{"format": {FORMAT},\n "users": [{users}],\n "links": [{links}]}}\n'
    write_text(path, text)


def _rows(document: dict[str, Any], name: str, columns: tuple[str, ...]) -> tuple[Any, ...]:
    entries = document[name]
    if isinstance(entries, dict):  # MATLAB's jsonencode drops the brackets of a list of one
        entries = [entries]
    if not isinstance(entries, list):
        raise InputError(f"field '{name}' must be a list, not {entries!r:.60}")
    return tuple(_row(entry, f"{name}[{index}]", columns) for index, entry in enumerate(entries))


def _row(entry: Any, place: str, columns: tuple[str, ...]) -> tuple[float, ...]:
    if not isinstance(entry, dict):
        raise InputError(f"{place} must be an object with {', '.join(columns)}, not {entry!r:.60}")
    with naming(place):
        require_fields(columns, entry)
    row = tuple(_unwrapped(entry[column]) for column in columns)
    for column, value in zip(columns, row, strict=True):
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise InputError(f"{place}.{column} must be a number, not {json.dumps(value):.60}")
    return row


def _unwrapped(value: Any) -> Any:
    return value[0] if isinstance(value, list) and len(value) == 1 else value
