"""A subprocess that reads a workbook from standard input, and pickles its cells to standard output.

This runs as a process of its own. calamine holds a sheet as a full rectangle, and aborts if it cannot: two
cells in opposite corners of a tiny file would otherwise end the user's interpreter.
"""

import datetime
import io
import pickle
import sys
from contextlib import suppress
from typing import Any

MOST_CELLS = 50_000_000
LEAST_MEMORY, MEMORY_A_BYTE, MOST_MEMORY = 2**29, 200, 2**33


def _cell(value: Any) -> str | float:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return float(value) if type(value) in (int, float) else str(value)


def _sheets(data: bytes) -> list[tuple[str, bool, list[list[str | float]]]] | None:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    workbook, sheets, cells = CalamineWorkbook.from_filelike(io.BytesIO(data)), [], 0
    for about in workbook.sheets_metadata:
        rows = []
        if about.typ == SheetTypeEnum.WorkSheet:
            sheet = workbook.get_sheet_by_name(about.name)
            if (cells := cells + (sheet.total_height + 1) * (sheet.total_width + 1)) > MOST_CELLS:
                return None
            rows = [list(map(_cell, row)) for row in sheet.to_python(skip_empty_area=False)]
        sheets.append((about.name, about.visible == SheetVisibleEnum.Visible, rows))
    return sheets


if __name__ == "__main__":
    workbook = sys.stdin.buffer.read()
    with suppress(ImportError, ValueError, OSError):  # not every system has these limits
        import resource

        room = min(LEAST_MEMORY + MEMORY_A_BYTE * len(workbook), MOST_MEMORY)
        # Counted from the present size, since a preloaded allocator may reserve far more.
        with suppress(OSError), open("/proc/self/statm") as sizes:
            room += int(sizes.read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (room, room))
    pickle.dump(_sheets(workbook), sys.stdout.buffer)
