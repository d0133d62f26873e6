"""Tables as an Excel workbook, which unlike CSV states its encoding."""

import io
import re
import zipfile
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import pandas as pd

from pipette_ca.results.text import plain, printable

_NO_DATE = datetime(2000, 1, 1)


def to_xlsx(tables: Mapping[str, pd.DataFrame]) -> bytes:
    """A worksheet for each. The same tables give the same bytes."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)

    def cell(sheet: Any, value: Any) -> Any:
        if not isinstance(value, str):
            return None if value is pd.NA else plain(value)
        own = WriteOnlyCell(sheet, re.sub(r"[\x00-\x08\x0b-\x1f]", " ", printable(value)))
        own.data_type = "s"  # never a formula
        return own

    for name, table in tables.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for row in (table.columns, *table.itertuples(index=False)):
            sheet.append([cell(sheet, value) for value in row])
    dated, undated = io.BytesIO(), io.BytesIO()
    book.save(dated)
    with zipfile.ZipFile(dated) as source, zipfile.ZipFile(undated, "w") as archive:
        for name in source.namelist():
            data = source.read(name)
            if name == "docProps/core.xml":
                data = re.sub(rb"\d{4}-\d\d-\d\dT[\d:]+", _NO_DATE.isoformat().encode(), data)
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return undated.getvalue()
