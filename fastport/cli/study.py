"""A study: a TOML file that holds the arguments of the commands. Nothing in it is run as code."""

import re
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fastport.backtesting.sweeps.sweep import KEYWORDS
from fastport.cli.names import SHORT, STRATEGIES
from fastport.cli.specs import HINTS, beside, build, checked_table
from fastport.core.checks import shown
from fastport.core.errors import DataError

FORMAT_VERSION = 1
MOST_BYTES = 2**20
# tomllib's time and memory grow with the square of a key's parts.
LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){30}""")
PROBLEM = ("model", "horizon", "constraints", "costs", "uncertainty", "solver", "seed", "time_limit")
SECTIONS: dict[str, Iterable[str]] = {
    "data": ("file", "sample", "assets", "start", "end", "returns", *HINTS),
    "backtest": KEYWORDS,
    "optimize": ("objective", *PROBLEM, "forecast", "holdings", "window"),
    "frontier": ("risk", "points", *PROBLEM, "forecast", "holdings", "window"),
    "risk": ("weights", "confidence", "method", "window"),
    "fit": ("model", "horizon", "window"),
}
KEYS = ("version", "strategy", "strategies", "grid", *SECTIONS)
# The most parts of a grid's key that can lead to a list: only constraints have named values that are lists.
LISTS_WITHIN = {"objective": 1, "model": 1, "uncertainty": 1, "strategy": 1, "constraints": 2}


@dataclass(frozen=True)
class Study:
    """Without a file, every section is empty."""

    name: str = ""
    folder: Path = Path()
    content: dict[str, Any] = field(default_factory=dict)

    def section(self, name: str) -> dict[str, Any]:
        found = {
            key: self._built(value, key, f"{name}.{key}") for key, value in self.content.get(name, {}).items()
        }
        if "file" in found:
            found["file"] = beside(found["file"], self.folder)
        return found

    def strategies(self) -> dict[str, tuple[Any, dict[str, Any]]]:
        """Each with the keywords of `backtest` that are its own."""
        if (one := self.content.get("strategy")) is not None:
            return {one if isinstance(one, str) else "strategy": self._strategy(one, "strategy")}
        return {
            name: self._strategy(one, f"strategies.{name}")
            for name, one in self.content.get("strategies", {}).items()
        }

    def grid(self) -> dict[str, Any]:
        """A list of short names, or a table, gives its values their names."""
        axes: dict[str, Any] = {}
        for key, values in self.content.get("grid", {}).items():
            self._require_quotes(key, values)
            last = key.rpartition(".")[2]
            if last in SHORT and isinstance(values, list) and all(isinstance(one, str) for one in values):
                values = {one: one for one in values}
            axes[key] = (
                {name: self._built(one, last, f"grid.{key}.{name}") for name, one in values.items()}
                if isinstance(values, dict)
                else self._built(values, last, f"grid.{key}")
            )
        return axes

    def _require_quotes(self, key: str, values: Any) -> None:
        """TOML reads a bare dotted key as nested tables, and in a grid a table gives names to values."""
        path = [key]
        while isinstance(values, dict) and values and "type" not in values:
            name, values = next(iter(values.items()))
            path.append(name)
        if isinstance(values, list) and len(path) > LISTS_WITHIN.get(key, len(path)):
            dotted = ".".join(path)[:200]
            raise DataError(f'{self.name}: grid.{dotted} needs quotes around its key. Write "{dotted}".')

    def _built(self, value: Any, key: str, place: str) -> Any:
        return build(value, key, f"{self.name}: {place}", self.folder)

    def _strategy(self, given: Any, place: str) -> tuple[Any, dict[str, Any]]:
        spec = {"objective": given} if isinstance(given, str) else given
        if not isinstance(spec, dict):
            raise DataError(
                f"{self.name}: {place} must be a table, or a name such as {next(iter(STRATEGIES))!r}."
            )
        spec = dict(spec)
        own = checked_table(spec.pop("backtest", {}), KEYWORDS, f"{self.name}: {place}.backtest")
        own = {key: self._built(value, key, f"{place}.backtest.{key}") for key, value in own.items()}
        if "weights" in spec:
            checked_table(spec, ("weights", "backtest"), f"{self.name}: {place}, with fixed weights,")
            return self._built(spec["weights"], "weights", f"{place}.weights"), own
        if "type" not in spec:
            known = ("objective", *PROBLEM, "refit", "weights", "type", "backtest")
            checked_table(spec, known, f"{self.name}: {place}")
        return self._built({"type": "Strategy", **spec}, "", place), own


def load_study(path: str) -> Study:
    name = repr(path)
    try:
        with open(source := Path(path).expanduser(), "rb") as file:
            data = file.read(MOST_BYTES + 1)
    except (OSError, RuntimeError, ValueError) as error:
        raise DataError(
            f"{name} cannot be read: {getattr(error, 'strerror', error)}. Check the path."
        ) from None
    return parse_study(data, name, source.parent)


def parse_study(data: bytes, name: str, folder: Path) -> Study:
    if len(data) > MOST_BYTES:
        raise DataError(f"{name} is over the limit of 1 MiB for a study. Keep tables in files of their own.")
    try:
        text = data.decode("utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
        if LONG_KEY.search(text):
            raise ValueError("a key has over 30 parts")
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise DataError(f"{name} is not valid TOML in UTF-8: {str(error)[:200]}. Correct it.") from None
    if (version := content.get("version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise DataError(
            f"{name} has version {shown(version)}, and this release reads {FORMAT_VERSION}. Correct it, or "
            "upgrade fastport."
        )
    if not content:
        raise DataError(f"{name} is empty. Give it a table such as [data] or [strategy].")
    checked_table(content, KEYS, name)
    for section, value in content.items():
        if section not in ("version", "strategy"):
            checked_table(
                value,
                SECTIONS.get(section) or (value if isinstance(value, dict) else ()),
                f"{name}: {section}",
            )
    if "strategy" in content and "strategies" in content:
        raise DataError(f"{name} has both strategy and strategies. Keep one.")
    return Study(name, folder, content)
