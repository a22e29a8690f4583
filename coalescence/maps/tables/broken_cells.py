"""The cells of a workbook that hold an error, or a formula that was never calculated.

Calamine gives both as empty cells, which would count nobody.
"""

import io
import re
import zipfile
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree

from coalescence.maps.tables.sheets import BrokenCells

UNCALCULATED = "a formula that was never calculated"
COMPOUND_FILE = b"\xd0\xcf\x11\xe0"  # how an .xls file starts
_REFERENCE = re.compile(r"([A-Z]+)(\d+)")
_ERROR = rb"""t=["']e["']"""
_FORMULA = rb"<(\w+:)?f[ >/]"
_ERROR_OR_FORMULA = re.compile(_ERROR + b"|" + _FORMULA)


def column_number(letters: str) -> int:
    """The number of a workbook's column, which is 1 for A and 27 for AA."""
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def _attributes(element: ElementTree.Element, name: str) -> list[str]:
    """An element's values of an attribute, in any namespace."""
    return [value for key, value in element.attrib.items() if key.rpartition("}")[2] == name]


def _member_of(archive: zipfile.ZipFile, workbook: ElementTree.Element, sheet: str) -> str:
    """The name of the file in an .xlsx archive that holds a sheet."""
    entry = next(entry for entry in workbook.iterfind(".//{*}sheet") if entry.get("name") == sheet)
    relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in relations if each.get("Id") in _attributes(entry, "id"))
    return str(PurePosixPath("/xl", target).relative_to("/"))


def _fault_in_xlsx(cell: ElementTree.Element, *, awaits_calculation: bool) -> str | None:
    """What is wrong with a cell, if anything. In the file, `t` is its type, `f` its formula and `v` its value."""
    value = cell.findtext("{*}v")
    if cell.get("t") == "e":
        return f"the error {value}"
    if cell.find("{*}f") is None or cell.get("t") == "inlineStr":
        return None
    has_no_value = not value and cell.get("t") != "str"
    # XlsxWriter stores 0 for every formula, and asks that all be calculated when the file is opened.
    has_stand_in = awaits_calculation and value == "0"
    return UNCALCULATED if has_no_value or has_stand_in else None


def _in_xlsx(archive: zipfile.ZipFile, sheet: str) -> BrokenCells:
    """The broken cells of a sheet in an .xlsx file."""
    workbook = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    member = _member_of(archive, workbook, sheet)
    if not _ERROR_OR_FORMULA.search(archive.read(member)):  # which spares most sheets a slow second reading
        return {}
    awaits_calculation = any(each.get("fullCalcOnLoad") in ("1", "true") for each in workbook.iterfind("{*}calcPr"))
    broken = {}
    row = 0
    with archive.open(member) as file:
        for _, element in ElementTree.iterparse(file):
            if not element.tag.endswith("}row"):
                continue
            # A row or a cell that does not say where it is follows the one before.
            row = int(element.get("r", row + 1))
            column = 0
            for cell in element:
                reference = _REFERENCE.fullmatch(cell.get("r", ""))
                column = column_number(reference[1]) if reference else column + 1
                if fault := _fault_in_xlsx(cell, awaits_calculation=awaits_calculation):
                    broken[row - 1, column - 1] = fault
            element.clear()
    return broken


def _fault_in_ods(cell: ElementTree.Element) -> str | None:
    """What is wrong with a cell, if anything."""
    kinds = _attributes(cell, "value-type")
    if "error" in kinds:
        return f"the error {''.join(cell.itertext())}"
    has_no_value = not kinds and not len(cell)
    return UNCALCULATED if _attributes(cell, "formula") and has_no_value else None


def _repeats(element: ElementTree.Element, name: str) -> int:
    """How many rows or cells an element of an .ods file stands for."""
    return int(next(iter(_attributes(element, name)), 1))


def _in_ods(archive: zipfile.ZipFile, sheet: str) -> BrokenCells:
    """The broken cells of a sheet in an .ods file."""
    content = archive.read("content.xml")
    if b":formula=" not in content:
        return {}
    tables = ElementTree.fromstring(content).iterfind(".//{*}table")
    table = next(table for table in tables if sheet in _attributes(table, "name"))
    broken = {}
    row = 0
    for element in table.iterfind(".//{*}table-row"):
        column = 0
        for cell in element:
            if fault := _fault_in_ods(cell):
                broken[row, column] = fault
            column += _repeats(cell, "number-columns-repeated")
        row += _repeats(element, "number-rows-repeated")
    return broken


def _in_xls(path: Path, sheet: str) -> BrokenCells:
    """The cells that hold an error, in a sheet of an .xls file."""
    import xlrd

    broken = {}
    with xlrd.open_workbook(file_contents=path.read_bytes(), logfile=io.StringIO(), on_demand=True) as workbook:
        cells = workbook.sheet_by_name(sheet)
        for row in range(cells.nrows):
            for column, kind in enumerate(cells.row_types(row)):
                if kind == xlrd.XL_CELL_ERROR:
                    broken[row, column] = f"the error {xlrd.error_text_from_code[cells.cell_value(row, column)]}"
    return broken


def is_ods(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return "content.xml" in archive.namelist()


def broken_cells(path: Path, sheet: str) -> BrokenCells:
    """The errors and uncalculated formulas in one sheet of an .xlsx, .ods or .xls file."""
    with path.open("rb") as file:
        if file.read(len(COMPOUND_FILE)) == COMPOUND_FILE:
            return _in_xls(path, sheet)
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" in archive.namelist():
            return _in_xlsx(archive, sheet)
        if "content.xml" in archive.namelist():
            return _in_ods(archive, sheet)
    return {}
