"""Loading the prices, the study file and the weights that a command works on."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast, get_args

import pandas as pd

from fastport.cli.flags import Source, given
from fastport.cli.specs import HINTS
from fastport.cli.study import Study, load_study
from fastport.core.assets import Assets
from fastport.core.checks import choice, flag, shown, whole
from fastport.core.errors import DataError
from fastport.data.files.hints import Hints
from fastport.data.files.sources import is_store
from fastport.data.files.tables import Reading
from fastport.data.reading import read
from fastport.data.returns import prices_behind, to_returns
from fastport.data.samples import SampleName, load_sample
from fastport.data.selection import selected
from fastport.data.store import Store
from fastport.reporting.figures import counted


@dataclass(frozen=True)
class Data:
    study: Study
    file: str | list[str] | None
    sample: str | None
    table: pd.DataFrame
    holds_returns: bool
    readings: list[Reading]

    @property
    def title(self) -> str:
        if self.file is None:
            return f"Sample {self.sample}"
        return repr(self.file) if isinstance(self.file, str) else f"{len(self.file)} files"

    @property
    def origin(self) -> dict[str, Any]:
        return {"file": self.file, "sample": self.sample}

    def remarks(self) -> list[str]:
        return [f"{reading.name}: {note}" for reading in self.readings for note in reading.notes]

    def prices(self, notes: list[str]) -> pd.DataFrame:
        notes += self.remarks()
        return prices_behind(self.table) if self.holds_returns else self.table

    def returns(self, window: Any, notes: list[str], late_starts: bool = False) -> pd.DataFrame:
        """The last `window` of them. A date on which no asset has a price is a holiday."""
        notes += self.remarks()
        table = self.table if self.holds_returns else self.table.dropna(how="all")
        if holidays := len(self.table) - len(table):
            notes.append(f"Left out: {counted(holidays, 'date')} without any price.")
        count = len(table) - (not self.holds_returns)
        if window is not None:
            if whole(window, "--window", least=2) > count:
                raise DataError(f"--window {window} is longer than the {count} returns. Shorten it.")
            table = table.iloc[count - window :]
        if self.holds_returns:
            return table
        if late_starts:
            return table.pct_change(fill_method=None).iloc[1:]
        return to_returns(table)


def load(source: Source, *, several: bool = False, returns: bool = False) -> Data:
    """Flags come before the study's ``data``. With `several`, a lone "Close" takes the name of its file."""
    studies = [name for name in source.files or [] if name.lower().endswith(".toml")]
    files = [name for name in source.files or [] if name not in studies]
    if len(studies) > 1:
        raise DataError(f"There are {len(studies)} studies. Give one.")
    study = load_study(studies[0]) if studies else Study()
    settings = study.section("data")
    if files or source.sample:
        settings |= {"file": files[0] if len(files) == 1 else files or None, "sample": None}
    settings |= given(**vars(source))
    file, sample, assets = (settings.get(key) for key in ("file", "sample", "assets"))
    if file is not None and sample is not None:
        raise DataError("There is both a file and --sample. Give one of them.")
    returns = flag(settings.get("returns", returns), "returns")
    options = {key: settings[key] for key in HINTS if key in settings}
    if "percent" in options and not returns:
        raise DataError("--percent is for a file of returns. Add --returns.")
    hints = Hints(content="returns" if returns else "prices", **options)
    assets = [name.strip() for name in assets.split(",")] if isinstance(assets, str) else assets
    span = {key: settings.get(key) for key in ("start", "end")}
    readings: list[Reading] = []
    if file is None:
        if returns or options:
            raise DataError(f"{next(iter(options), 'returns')} is for a file, and there is none. Give one.")
        sample = "indices" if sample is None else sample
        choice(sample, "sample", get_args(SampleName))
        table = load_sample(cast(SampleName, sample))
    elif isinstance(file, str) and not returns and is_store(Path(file)):
        table = Store(file).read(assets, **span)
        return Data(
            study, file, None, table, False, [Reading(repr(file), table, {"format": "price store"}, [])]
        )
    else:
        table, readings = read([file] if several and isinstance(file, str) else file, hints)
    table = selected(table, assets, span["start"], span["end"], shown(file or sample))
    return Data(study, file, sample, table, returns, readings)


def weights_of(weights: Any, labels: pd.Index, argument: str) -> "pd.Series[float]":
    """From a flag's text, or a study's table or list. Assets that are not named get 0."""
    assets = Assets(len(labels), labels)
    if isinstance(weights, str):
        parts = [part.rpartition("=") for part in weights.split(",")]
        try:
            values = [float(number) for _, _, number in parts]
        except ValueError:
            values = []
        if not values or len({sign for _, sign, _ in parts}) > 1:
            raise DataError(
                f"{argument} must be decimals, as A=0.6,B=0.4 or as 0.6,0.4; got {shown(weights)}."
            )
        names = [name.strip() for name, _, _ in parts]
        if parts[0][1]:
            assets.positions(names, argument)
        weights = dict(zip(names, values, strict=True)) if parts[0][1] else values
    if isinstance(weights, Mapping):
        weights = {**dict.fromkeys(labels, 0.0), **weights}
    return pd.Series(assets.vector(weights, argument), index=labels)
