"""The options with which a user says how to read an ambiguous file."""

import codecs
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, get_args

from fastport.core.checks import choice, flag, shown
from fastport.core.errors import DataError

Content = Literal["prices", "returns", "numbers"]
Duplicates = Literal["error", "first", "last"]


@dataclass(frozen=True, kw_only=True)
class Hints:
    content: Content = "prices"
    column: str | None = None
    sheet: str | int | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    decimal: str | None = None
    percent: bool | None = None
    missing: Any = ()
    duplicates: Duplicates = "error"
    encoding: str | None = None

    def __post_init__(self) -> None:
        for name in ("column", "date_format", "encoding"):
            if not isinstance(value := getattr(self, name), str | None):
                raise DataError(f"{name} must be text; got {shown(value)}.")
        for name in ("dayfirst", "percent"):
            if getattr(self, name) is not None:
                flag(getattr(self, name), name)
        if not isinstance(self.sheet, str | int | None) or isinstance(self.sheet, bool):
            raise DataError(f"sheet must be a name, or a position from 0; got {shown(self.sheet)}.")
        if self.decimal is not None:
            choice(self.decimal, "decimal", (".", ","))
        choice(self.duplicates, "duplicates", get_args(Duplicates))
        try:
            b"\0\0\0\0".decode(codecs.lookup(self.encoding or "utf-8").name, "replace")
        except (LookupError, ValueError):
            raise DataError(f"encoding must be one like 'cp1252'; got {shown(self.encoding)}.") from None
        many = isinstance(self.missing, Iterable) and not isinstance(self.missing, str)
        marks = list(self.missing) if many else [self.missing]
        if not all(isinstance(mark, str | Real) for mark in marks):
            raise DataError(f"missing must list text or numbers, as ['-', 0]; got {shown(self.missing)}.")
        object.__setattr__(self, "missing", tuple(str(mark).strip() for mark in marks))
