"""Tables as an Excel workbook, which unlike CSV states its encoding.

It is written here because openpyxl takes longer over a figure's numbers than Matplotlib does over
the figure. The tests read it back with openpyxl.
"""

import io
import math
import re
import zipfile
from collections.abc import Iterator, Mapping
from functools import cache, lru_cache
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from pipette_ca.printing import printable

_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN, _RELATION = (
    f"{_SCHEMAS}/spreadsheetml/2006/main",
    f"{_SCHEMAS}/officeDocument/2006/relationships",
)
_RELATIONS_TYPE = "application/vnd.openxmlformats-package.relationships+xml"
_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_BOOLEANS = bool, np.bool_


def to_xlsx(tables: Mapping[str, pd.DataFrame]) -> bytes:
    """A worksheet for each. Text is never a formula, and the same tables give the same bytes."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, xml in _parts(tables):
            text = f'<?xml version="1.0" encoding="UTF-8"?>\n{xml}'
            archive.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED, 3)
    return file.getvalue()


def _parts(tables: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str, str]]:
    paths = [f"worksheets/sheet{k + 1}.xml" for k in range(len(tables))]
    kinds = {"workbook.xml": "sheet.main"} | dict.fromkeys(paths, "worksheet")
    types = "".join(
        f'<Override PartName="/xl/{path}" ContentType="{_TYPE}.{kind}+xml"/>'
        for path, kind in kinds.items()
    )
    types = f'<Default Extension="rels" ContentType="{_RELATIONS_TYPE}"/>' + types
    yield (
        "[Content_Types].xml",
        f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">{types}</Types>',
    )
    yield "_rels/.rels", _relations("officeDocument", ["xl/workbook.xml"])
    yield "xl/_rels/workbook.xml.rels", _relations("worksheet", paths)
    sheets = "".join(
        f'<sheet name="{escape(name)}" sheetId="{k}" r:id="rId{k}"/>'
        for k, name in enumerate(tables, 1)
    )
    yield (
        "xl/workbook.xml",
        f'<workbook xmlns="{_MAIN}" xmlns:r="{_RELATION}"><sheets>{sheets}</sheets></workbook>',
    )
    for path, table in zip(paths, tables.values(), strict=True):
        rows = "".join(
            _row(number, row)
            for number, row in enumerate([table.columns, *table.to_numpy(object).tolist()], 1)
        )
        yield f"xl/{path}", f'<worksheet xmlns="{_MAIN}"><sheetData>{rows}</sheetData></worksheet>'


def _relations(kind: str, targets: list[str]) -> str:
    links = "".join(
        f'<Relationship Id="rId{k}" Type="{_RELATION}/{kind}" Target="{target}"/>'
        for k, target in enumerate(targets, 1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{links}</Relationships>'


def _row(number: int, values: Any) -> str:
    cells = "".join([_cell(f"{_column(k)}{number}", value) for k, value in enumerate(values)])
    return f'<row r="{number}">{cells}</row>'


@cache
def _column(index: int) -> str:
    return (_column(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


@lru_cache(256)
def _text(value: str) -> str:
    text = escape(re.sub("[\x00-\x08\x0b-\x1f\ufffe\uffff]", " ", printable(value)))
    return f'<t xml:space="preserve">{text}</t>'


def _cell(place: str, value: Any) -> str:
    if isinstance(value, str):
        return f'<c r="{place}" t="inlineStr"><is>{_text(value)}</is></c>'
    if isinstance(value, _BOOLEANS):
        return f'<c r="{place}" t="b"><v>{int(value)}</v></c>'
    if value is None or value is pd.NA or not math.isfinite(value):
        return ""
    return f'<c r="{place}"><v>{value:.9g}</v></c>'
