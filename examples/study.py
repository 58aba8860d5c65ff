"""What the examples share: their flags, and where their tables and figures go."""

import argparse
import sys
import time
import warnings
from pathlib import Path

from matplotlib.figure import Figure

import fastport as fp


class Study:
    """As a context, it saves the figures at the end, and sums up the warnings of the fits.

    `files` has the help for a flag that names each further file.
    """

    def __init__(self, about, **files):
        parser = argparse.ArgumentParser(description=about, formatter_class=argparse.RawTextHelpFormatter)
        parser.add_argument("file", nargs="?", help="prices, in place of the sample")
        parser.add_argument("--quick", action="store_true", help="a small size")
        parser.add_argument(
            "--out", type=Path, default=Path("output") / Path(sys.argv[0]).stem, help="a folder"
        )
        for name, text in files.items():
            parser.add_argument(f"--{name}", help=text)
        self.flags = flags = parser.parse_args()
        self.file, self.quick, self.out = flags.file, flags.quick, flags.out
        self.workers = 1 if self.quick else None  # processes take longer to start than a quick run lasts
        self._figures, self._catcher = {}, warnings.catch_warnings(record=True)

    def prices(self, assets, rows):
        """The file's, or the sample of stocks: on the dates that all assets have."""
        table = fp.read_prices(self.file) if self.file else fp.load_sample("stocks")
        table = table.dropna(axis=1, how="all").dropna()
        if table.shape[1] < assets or len(table) < rows:
            raise fp.DataError(
                f"This study needs {assets} assets on {rows} shared dates; got {table.shape[::-1]}."
            )
        return table

    def table(self, name, title, table):
        table.to_csv(self.out / f"{name}.csv")
        print(f"\n{title}\n{table.to_string(float_format='{:.4g}'.format, max_rows=60)}", flush=True)

    def axes(self, name, *shape):
        rows, columns = shape or (1, 1)
        self._figures[name] = Figure((6 * columns, 4.5 * rows), layout="constrained")
        return self._figures[name].subplots(rows, columns)

    def __enter__(self):
        self.out.mkdir(parents=True, exist_ok=True)
        self._started, self._caught = time.perf_counter(), self._catcher.__enter__()
        warnings.simplefilter("always", fp.FitWarning)
        return self

    def __exit__(self, kind, error, trace):
        self._catcher.__exit__(kind, error, trace)
        if isinstance(error, fp.FastportError):
            sys.exit(str(error))
        if error is None:
            for name, figure in self._figures.items():
                figure.savefig(self.out / f"{name}.png", dpi=110)
            texts = dict.fromkeys(f"{warning.message}\n" for warning in self._caught)
            (self.out / "warnings.txt").write_text("".join(texts), "utf-8")
            seconds = time.perf_counter() - self._started
            print(f"\n{seconds:.0f} s. The tables, the figures and {len(texts)} warnings are in {self.out}.")
