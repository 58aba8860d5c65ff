"""Builds each ``csrc/SUBJECT/NAME.pyx`` into ``fastport._kernels.NAME``, and the public ``fastport.kernels``.

``FASTPORT_CHECKED=1`` turns Cython's bounds checks on, for a test build. ``FASTPORT_PROFILE=symbols`` keeps
symbols and frame pointers for perf and py-spy, and ``FASTPORT_PROFILE=lines`` also traces each line.
``FASTPORT_FLAGS`` go last to the compiler and the linker, so that they override ours, as ``CFLAGS`` cannot.

An extension is rebuilt only when a file that it includes or cimports has changed. Each combination of flags
and tools has its own folder under ``build/extensions``, so objects from two of them never meet.
"""

import filecmp
import hashlib
import os
import re
import shutil
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path

import Cython
import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("FASTPORT_CHECKED") == "1"
PROFILE = os.environ.get("FASTPORT_PROFILE", "")
if PROFILE not in ("", "symbols", "lines"):
    sys.exit(f"FASTPORT_PROFILE must be 'symbols' or 'lines', or empty; got {PROFILE!r}.")
TRACED = PROFILE == "lines"
EXTRA = os.environ.get("FASTPORT_FLAGS", "").split()
C_SOURCES = {
    "simd": sorted(path.as_posix() for path in Path("csrc/simd").glob("*.c")),
    "multifrontal": sorted(path.as_posix() for path in Path("csrc/solvers").glob("multifrontal_*.c")),
}
# No -march and no fast math: wide code is chosen at import, and NaN must stay NaN.
FLAGS = ["/O2"] if sys.platform == "win32" else ["-O3", "-ffp-contract=off", "-fno-math-errno", "-g0"]
if PROFILE:
    FLAGS += ["/Zi"] if sys.platform == "win32" else ["-g", "-fno-omit-frame-pointer"]
MACROS = [("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION"), *[("CYTHON_TRACE_NOGIL", "1")] * TRACED]
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "linetrace": TRACED,
}
# Cython writes its support code, such as memoryviews, into this module. A copy in each would slow the build.
SUPPORT = "fastport._kernels._support"

# All that shapes an extension, other than its own files.
CONFIGURATION = [
    *(FLAGS, EXTRA, MACROS, DIRECTIVES, SUPPORT, C_SOURCES),
    *(os.environ.get(name, "") for name in ("CC", "CFLAGS", "CPPFLAGS", "LDFLAGS", "LDSHARED", "ARCHFLAGS")),
    *(sys.version, sysconfig.get_config_var("EXT_SUFFIX"), Cython.__version__, numpy.__version__),
]
BUILD = Path("build/extensions", hashlib.sha256(repr(CONFIGURATION).encode()).hexdigest()[:12])

INCLUDE = re.compile(r"""^\s*(?:#\s*include|cdef\s+extern\s+from|include)\s*["']([^"']+)["']""", re.MULTILINE)
CIMPORT = re.compile(r"^\s*(?:from\s+([\w.]+)\s+)?cimport\s+(\([^)]*\)|.*)", re.MULTILINE)


def by_module(suffix: str) -> dict[str, Path]:
    """The files of ``csrc`` that have this suffix, by their module's name, which ignores the folder."""
    found: dict[str, Path] = {}
    for path in sorted(Path("csrc").rglob(f"*{suffix}")):
        module = "fastport.kernels" if path.stem == "kernels" else f"fastport._kernels.{path.stem}"
        if found.setdefault(module, path) != path:
            sys.exit(f"{found[module]} and {path} would both be {module}. Rename one of them.")
    return found


DECLARATIONS = by_module(".pxd")


def declarations(module: str) -> Path:
    return DECLARATIONS.get(module, Path(*module.split(".")).with_suffix(".pxd"))


def write_cimport_tree() -> Path:
    """Returns a folder in which Cython finds each ``.pxd`` of ``csrc`` under its module's name.

    Cython looks for ``fastport._kernels.NAME`` at ``fastport/_kernels/NAME.pxd`` only. Each file there is one
    line that includes the real one, so that errors and profiles still name the file to edit.
    """
    root = BUILD / "cimports"
    package = root / "fastport" / "_kernels"
    # Without __init__.py, Cython would prefer any other copy of fastport on sys.path.
    wanted = {package / "__init__.py": "", package.parent / "__init__.py": ""}
    wanted |= {package / path.name: f'include "{path.as_posix()}"\n' for path in DECLARATIONS.values()}
    package.mkdir(parents=True, exist_ok=True)
    for path in set(package.glob("*.pxd")) - set(wanted):
        path.unlink()
    for path, text in wanted.items():
        if not (path.exists() and path.read_text(encoding="utf-8") == text):  # a new date would rebuild
            path.write_text(text, encoding="utf-8")
    return root


def named_in(path: Path) -> Iterator[Path]:
    """Each place where something that the file includes or cimports may be."""
    text = path.read_text(encoding="utf-8")
    for name in INCLUDE.findall(text):
        yield from (path.parent / name, Path("csrc", name))
    for package, names in CIMPORT.findall(text):
        if package:
            yield declarations(package)
        for name in re.findall(r"\w[\w.]*", names):
            yield declarations(f"{package}.{name}" if package else name)


def dependencies(module: str, files: list[str]) -> list[Path]:
    """The module's own ``.pxd``, and all in this checkout that it and the files include or cimport."""
    found, waiting = set(), [declarations(module), *map(Path, files)]
    while waiting:
        path = Path(os.path.normpath(waiting.pop()))
        if path not in found and path.is_file():
            found.add(path)
            waiting += named_in(path)
    return sorted(found - set(map(Path, files)))


def extension(module: str, files: list[str]) -> Extension:
    depends = dependencies(module, files)
    # Cython watches a module's own .pxd only if it is beside the .pyx, which fastport/kernels.pxd is not.
    generated = (BUILD / "cython" / files[0]).with_suffix(".c")
    newest = max((path.stat().st_mtime for path in depends if path.suffix == ".pxd"), default=0.0)
    if generated.exists() and generated.stat().st_mtime < newest:
        generated.unlink()
    return Extension(
        module,
        files,
        include_dirs=["csrc", numpy.get_include()],
        depends=[path.as_posix() for path in depends],
        define_macros=MACROS,
        extra_compile_args=FLAGS + EXTRA,
        extra_link_args=EXTRA,
    )


class BuildExtensions(build_ext):
    """Builds in `BUILD`, also for pip, which would start afresh in a temporary folder."""

    def build_extensions(self) -> None:
        target, self.build_lib, self.build_temp = self.build_lib, str(BUILD / "lib"), str(BUILD / "objects")
        super().build_extensions()
        built = [self.get_ext_fullpath(one.name) for one in self.extensions]
        self.build_lib = target
        for one, file in zip(self.extensions, built, strict=True):
            self.copy_file(file, self.get_ext_fullpath(one.name))

    def copy_file(self, infile: str, outfile: str, *_: object, **__: object) -> tuple[str, bool]:
        """Goes by content, not by date: what is there may be newer, and from other flags."""
        target = Path(outfile)
        differs = not (target.exists() and filecmp.cmp(infile, target, shallow=False))
        if differs:
            target.parent.mkdir(parents=True, exist_ok=True)
            target.unlink(missing_ok=True)  # a running process keeps the file that it has loaded
            shutil.copy(infile, target)
        return outfile, differs


sources = {SUPPORT: ["_support.c"]}
for name, path in by_module(".pyx").items():
    sources[name] = [path.as_posix(), *C_SOURCES.get(path.stem, [])]

setup(
    ext_modules=cythonize(
        [extension(name, files) for name, files in sources.items()],
        build_dir=str(BUILD / "cython"),
        emit_linenums=bool(PROFILE),
        include_path=[str(write_cimport_tree()), "."],
        shared_utility_qualified_name=SUPPORT,
        compiler_directives=DIRECTIVES,
    ),
    cmdclass={"build_ext": BuildExtensions},
    options={"build_ext": {"parallel": os.cpu_count()}},
)
