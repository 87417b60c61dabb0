"""Write a table as people and spreadsheets do. No writer here shares code with the readers."""

import csv
import html
import io
from pathlib import Path

import openpyxl
import xlwt

from optimize.watercourse.state import read_state

DATES = [
    "%Y-%m-%d",
    "%d.%m.%Y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d-%m-%Y",
    "%Y/%m/%d",
    "%d %b %Y",
    "%Y%m%d",
    "%d.%m.%y",
]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
CONTAINERS = ["text", "text", "text", "xlsx", "xls", "html"]


def spelled(value, decimal, thousands):
    if not isinstance(value, float):
        return value
    return f"{value:,.2f}".translate(str.maketrans({".": decimal, ",": thousands}))


def save(rows, random, name="data"):
    """In a random format, with titles, empty rows and notes. Floats have two decimals."""
    header, *body = rows
    header = [[str, str.upper, str.lower, " {} ".format][random.integers(4)](cell) for cell in header]
    if random.random() < 0.3:
        body.insert(random.integers(len(body)), [])
    titles = [["Export för Älvkraft"], ["Created", "2026-12-01 09:15"], []][: random.integers(4)]
    notes = [[], ["Källa: our own meters"], [], ["Statistic", "Value"], ["Mean", 12.5]][: random.integers(6)]
    return save_as_is([*titles, header, *body, *notes], random, name)


def save_as_is(rows, random, name="data"):
    """In a random format."""
    decimal, thousands = [(".", ""), (".", ","), (".", " "), (",", ""), (",", "."), (",", "\xa0")][
        random.integers(6)
    ]
    container = random.choice(CONTAINERS)
    if container in ("xlsx", "xls"):
        return workbook(f"{name}.{container}", Data=rows)
    rows = [[spelled(cell, decimal, thousands) for cell in row] for row in rows]
    if container == "html":
        cells = ["".join(f"<td>{html.escape(str(cell))}</td>" for cell in row) for row in rows]
        text = f"<html><body><table><tr>{'</tr><tr>'.join(cells)}</tr></table></body></html>"
    else:
        buffer = io.StringIO()
        dialect = {
            "delimiter": ",;\t|"[random.integers(4)],
            "lineterminator": ["\n", "\r\n", "\r"][random.integers(3)],
        }
        csv.writer(
            buffer, quoting=int(random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])), **dialect
        ).writerows(rows)
        text = buffer.getvalue()
    path = Path(f"{name}.{'xls' if container == 'html' else 'csv'}")
    path.write_bytes(text.encode(random.choice(ENCODINGS)))
    return path


def workbook(name, **sheets):
    if name.endswith(".xls"):
        book = xlwt.Workbook()
        for title, rows in sheets.items():
            sheet = book.add_sheet(title)
            for row, cells in enumerate(rows):
                for column, cell in enumerate(cells):
                    sheet.write(row, column, cell)
    else:
        book = openpyxl.Workbook(write_only=True)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for cells in rows:
                sheet.append(cells)
    book.save(name)
    return Path(name)


def written(text, name="data.csv"):
    """Lines may be parted by ` // `."""
    Path(name).write_text(text.replace(" // ", "\n") + "\n", encoding="utf-8")
    return Path(name)


def with_state(river, given, *reading):
    return read_state(river, given, *reading).applied_to(river)
