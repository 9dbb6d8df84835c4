"""Writes workbooks as another system would export them, into the current folder."""

from datetime import datetime

import openpyxl

ROWS = [
    ["Ref", "Granted by", "Grantee", "Level", "Scope", "May delegate", "Expires", "Remarks"],
    ["task", "lead", 1007, "view", "docs/plan", False, datetime(2099, 2, 1, 17, 0), "line one\nline two"],
    [],
    ["top", "org", "lead", "Operate", "docs/*", True, "Never", None],
]


def save(name, change=lambda book: None):
    book = openpyxl.Workbook()
    book.active["A2"] = "Access review"
    for row in ROWS:
        book.active.append(row)
    book.create_sheet("Notes")["A1"] = "Checked in December"
    change(book)
    book.save(name)


def set_cell(value):
    return lambda book: book.active.__setitem__("G4", value)


save("review.xlsx")
save("error.xlsx", set_cell("#REF!"))
save("formula.xlsx", set_cell("=TODAY()+30"))
save("merged.xlsx", lambda book: book.active.merge_cells("G4:G6"))
save("two.xlsx", lambda book: book.copy_worksheet(book.active))
