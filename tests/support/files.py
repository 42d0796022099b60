"""Making files, and comparing what is read from them."""

import csv
import io

import numpy as np
import xlsxwriter

NUMERIC = ("time", "count", "time_upper", "entry")


def assert_same(got, wanted):
    assert got.names.tolist() == wanted.names.tolist()
    assert got.sizes.tolist() == wanted.sizes.tolist()
    for name in ("status", *NUMERIC):
        a, b = got._rows.filled(name), wanted._rows.filled(name)
        b = np.nan_to_num(b, nan={"count": 1, "entry": 0}.get(name, np.nan), posinf=np.inf)
        np.testing.assert_array_equal(a, b, name)


def text(rows, **dialect):
    out = io.StringIO()
    csv.writer(out, **{"lineterminator": "\n"} | dialect).writerows(rows)
    return out.getvalue()


class Exact(float):
    def __format__(self, _):
        return repr(float(self))


def workbook(corner=(0, 0), **sheets):
    with xlsxwriter.Workbook(out := io.BytesIO(), {"default_date_format": "d/m/yy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for k, row in enumerate(rows):
                for j, cell in enumerate(row):
                    at = corner[0] + k, corner[1] + j
                    if cell == "#N/A":
                        sheet.write_formula(*at, "=NA()", None, cell)
                    else:
                        sheet.write(*at, Exact(cell) if isinstance(cell, float) else cell)
    return out.getvalue()
