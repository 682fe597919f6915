"""Tables as people save them: any separator, decimal commas, titles, blank rows, any letter case."""

import csv
import math
import re
from dataclasses import dataclass
from pathlib import Path

from rtsource.errors import RtsourceError
from rtsource.settings.textfiles import read_text

NAME_COLUMNS = ("name", "label", "labels", "channel", "electrode", "sensor", "ch_name", "site", "id")
_SEPARATORS = "\t;|,"
_NO_VALUE = ("", "n/a", "na", "nan", "#n/a", "-", "none", "null")
_SPACE = " \t\0\N{NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\N{BYTE ORDER MARK}"
_COMMENT = re.compile(r"\s*(#(?!\s*[,;\t]\s*id\b)|sep=|```)", re.IGNORECASE)  # Localite's first column is named #.
_UNIT_IN_HEADER = re.compile(r"[\s_]*[(\[]?\b(?<=[\s(\[])(mm|cm|m)\b[)\]]?$|_(mm|cm|m)$")


@dataclass(frozen=True)
class Row:
    """`cells` is by column name, in lower case and without a unit."""

    where: str
    cells: dict[str, str]

    @property
    def name(self) -> str:
        return self.text(*NAME_COLUMNS)

    def text(self, *columns: str) -> str:
        """The first of these columns that the table has; empty where it holds no value."""
        text = next((self.cells[column] for column in columns if column in self.cells), "")
        return "" if text.casefold() in _NO_VALUE else text

    def number(self, *columns: str) -> float:
        text = self.text(*columns) or "nan"
        try:
            value = float(text.replace("\N{MINUS SIGN}", "-").replace(",", "."))
        except ValueError:
            value = math.inf
        if math.isinf(value):
            raise RtsourceError(f"{self.where}: {text!r} is not a number; write it like -12.5, or n/a.")
        return value


def read_table(path: Path, kind: str, headless: dict[int, tuple[str, ...]]) -> list[Row]:
    """The rows under the header. A table without one gets the columns that `headless` has for its width."""
    lines = [
        (number, line)
        for number, line in enumerate(read_text(path, kind).split("\n"), start=1)
        if line.strip(_SPACE + _SEPARATORS + '"') and not _COMMENT.match(line)
    ]
    start, separator, header = _header([line for _, line in lines], headless)
    if header is None:
        raise RtsourceError(
            f"The {kind} {path} has no header that names its columns; start it with one like name,x,y,z."
        )
    rows = []
    for number, line in lines[start:]:
        cells, where = _cells(line, separator), f"Line {number} of {path}"
        if any(cells[len(header) :]):
            raise RtsourceError(
                f"{where} has {len(cells)} values under {len(header)} columns; "
                "with decimal commas, separate the columns by semicolons or tabs."
            )
        if [_column(cell) for cell in cells] != list(header):  # Joined exports repeat their header.
            rows.append(Row(where, dict(zip(header, cells + [""] * len(header), strict=False))))
    return [row for row in rows if row.name]


def _header(lines: list[str], headless: dict[int, tuple[str, ...]]) -> tuple[int, str | None, tuple[str, ...] | None]:
    """Where the rows start, their separator, and the columns' names."""
    for index, line in enumerate(lines):
        columns = tuple(_column(cell) for cell in _cells(line, _separator(line)))
        is_title = _separator(line) is None and len(columns) > 1 and not {"x", "px", "type"} & set(columns)
        if set(columns) & set(NAME_COLUMNS) and not is_title:
            return index + 1, _separator(line) or (None if len(columns) > 1 else "\t"), columns
    separator = _separator(lines[0]) if lines else None
    if separator is None and 1 in headless:
        separator = "\t"  # One name a line, and names may hold spaces.
    return 0, separator, headless.get(len(_cells(lines[0], separator))) if lines else None


def _separator(line: str) -> str | None:
    """None for runs of spaces."""
    return next((separator for separator in _SEPARATORS if separator in line.strip()), None)


def _cells(line: str, separator: str | None) -> list[str]:
    cells = next(csv.reader([line if separator else line.strip()], delimiter=separator or " ", skipinitialspace=True))
    return [cell.strip(_SPACE) for cell in cells]


def _column(cell: str) -> str:
    return _UNIT_IN_HEADER.sub("", cell.casefold()).strip()
