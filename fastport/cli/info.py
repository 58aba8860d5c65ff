"""``fastport info``: what is installed, and what it runs on."""

import platform
from importlib.metadata import PackageNotFoundError, version

import pandas as pd

from fastport import __version__
from fastport._kernels import simd
from fastport.cli.flags import Form
from fastport.cli.output import aligned, answering
from fastport.core.workers import usable_cpus

PACKAGES = ("numpy", "pandas", "scipy", "cvxopt", "highspy", "arch")
EXTRAS = ("pyarrow", "python-calamine", "matplotlib", "jinja2", "distributed", "skfolio")


def _version(name: str) -> str | None:
    try:
        return version(name)
    except PackageNotFoundError:
        return None


def run(form: Form) -> None:
    facts = {
        "version": __version__,
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
        "vector_path": simd.current(),
        "vector_paths": list(simd.available()),
        "threads": usable_cpus(),
    }
    packages = {name: _version(name) for name in (*PACKAGES, *EXTRAS)}
    rows = [
        [name, ", ".join(value) if isinstance(value, list) else value or "not installed"]
        for name, value in (facts | packages).items()
    ]
    with answering(form) as output:
        output.emit(
            facts | {"packages": packages},
            lambda: aligned(rows, 2),
            lambda: pd.DataFrame(rows, columns=["name", "value"]),
        )
