"""Tables of numbers, as people and spreadsheets save them."""

import csv
import json
import re

import numpy as np

from eahr_ops._types import Array

_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
_FAILED = re.compile(r"#[A-Z/]+[!?A0]|N/?A$|Err:")  # a spreadsheet's or R's cell without a value
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
_TYPED = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u3000": " ", "“": '"', "”": '"'}
    | dict.fromkeys("\ufeff\u200b\x1a[]")
)


def _delimiter(lines: list[str]) -> str:
    """From the lines of numbers. A comma is the last resort, since it may be a decimal mark."""
    line = lines[-1]
    for mark in ";\t|":
        if mark in line.strip(f"{mark} "):
            return mark
    column = [one.strip() for one in lines if re.match(r"[ +-]*\d", one)]
    if len(column) > 2 and all(map(_NUMBER.fullmatch, column)) and "," in "".join(column):
        if not any(re.search(r"^0,\d|,0\d|[eE]|^\d+$", one) for one in column):
            raise ValueError(
                "its commas may be decimal marks, or part two columns; save it with points or tabs"
            )
        return " "
    return " " if re.search(r'[\d."] +[-+\d."]', line) or "," not in line else ","


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    try:
        cells = [
            cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error:
        cells = [line[:30] + "..."]  # too long for a cell
    while cells and cells[-1] in ("", ";"):
        cells.pop()
    return [cell.rstrip(";") for cell in cells]


def _is_count(cells: list[str]) -> bool:
    return len(cells) > 2 and cells in [[str(first + at) for at in range(len(cells))] for first in (0, 1)]


def _without_labels(rows: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
    """Drop the titles above the numbers, and the labels that pandas, R and spreadsheets add."""

    def is_title(cells: list[str]) -> bool:
        numbers = sum(bool(_NUMBER.fullmatch(cell) or _FAILED.match(cell)) for cell in cells)
        return numbers == 0 or (len(cells) != len(rows[-1][1]) and not _NUMBER.fullmatch(cells[0]))

    had_title = False
    while rows and is_title(rows[0][1]):
        rows, had_title = rows[1:], True
    if len(rows) < 2:
        return rows
    top, rest = rows[0][1], [cells for _, cells in rows[1:]]
    has_corner = not _NUMBER.fullmatch(top[0]) and _is_count(top[1:])
    has_fractions = any(not cell.isdigit() for cells in rest for cell in cells)
    if has_corner or (_is_count(top) and (has_fractions or len(rest) == len(top))):
        rows, had_title = rows[1:], True
    firsts = [cells[0] for _, cells in rows]
    if (had_title and _is_count(firsts)) or not any(map(_NUMBER.fullmatch, firsts)):
        return [(number, cells[1:]) for number, cells in rows]
    return rows


def parse(data: bytes) -> Array:
    text = data.decode(json.detect_encoding(data), "replace")  # only titles can hold other letters
    if "[[" in text:  # a nested list, whose commas are no decimal marks
        text = re.sub(r"\][ \t,]*\[", "\n", text).replace(",", ", ")
    lines = enumerate(text.translate(_TYPED).splitlines(), 1)
    stripped = [(number, re.sub(r"(^|\s)(#|%|//)(?![A-Z/]+[!?A0]).*", "", line)) for number, line in lines]
    filled = [(number, line) for number, line in stripped if line.strip(' \t,;"')]
    if not any(re.search(r"\d", line) for _, line in filled):
        raise ValueError("it holds no numbers")
    delimiter = _delimiter([line for _, line in filled if re.search(r"\d", line)])
    rows = _without_labels([(number, _cells(line, delimiter)) for number, line in filled])
    if not rows or not rows[0][1]:
        raise ValueError("it holds no table of numbers")
    for number, cells in rows:
        if (bad := next((cell for cell in cells if not _NUMBER.fullmatch(cell)), None)) is not None:
            raise ValueError(
                f"line {number} holds {repr(bad[:30]) if bad else 'an empty cell'}, not a number"
            )
        if len(cells) != len(rows[0][1]):
            raise ValueError(
                f"line {number} has {len(cells)} values, but line {rows[0][0]} has {len(rows[0][1])}"
            )
    every = [cell for _, cells in rows for cell in cells]
    with_commas = [cell for cell in every if "," in cell]
    are_thousands = with_commas and all(map(_THOUSANDS.fullmatch, with_commas))
    if are_thousands and any(len(c) > 1 and "," not in c for c in every):
        raise ValueError(
            f"the comma in {with_commas[0]!r} may mark thousands or decimals; save plain numbers"
        )
    dotted, whole = (
        [cell for cell in every if "." in cell],
        [float(cell) for cell in every if cell.isdecimal()],
    )
    are_thousands = dotted and all(_THOUSANDS.fullmatch(cell.replace(".", ",")) for cell in dotted)
    if are_thousands and max(whole, default=0) > max(map(float, dotted)):
        raise ValueError(f"the point in {dotted[0]!r} may mark thousands or decimals; save plain numbers")
    return np.array([[float(cell.replace(",", ".")) for cell in cells] for _, cells in rows])
