"""Builds each ``csrc/NAME.pyx`` into ``fastport._kernels.NAME``, but for ``fastport.kernels``.

``FASTPORT_CHECKED=1`` turns Cython's bounds checks on, for a test build. ``FASTPORT_PROFILE=symbols`` keeps
symbols and frame pointers for perf and py-spy, and ``FASTPORT_PROFILE=lines`` also traces each line.
``FASTPORT_FLAGS`` go last to the compiler and the linker, so that they override ours, as ``CFLAGS`` cannot.
"""

import os
import sys
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("FASTPORT_CHECKED") == "1"
PROFILE = os.environ.get("FASTPORT_PROFILE", "")
if PROFILE not in ("", "symbols", "lines"):
    sys.exit(f"FASTPORT_PROFILE must be 'symbols' or 'lines', or empty; got {PROFILE!r}.")
TRACED = PROFILE == "lines"
EXTRA = os.environ.get("FASTPORT_FLAGS", "").split()
C_SOURCES = {
    "simd": ["csrc/vector.c", *sorted(path.as_posix() for path in Path("csrc").glob("lanes_*.c"))],
    "fronts": ["csrc/fronts_plain.c", "csrc/fronts_avx2.c"],
}
# No -march and no fast math: wide code is chosen at import, and NaN must stay NaN.
FLAGS = ["/O2"] if sys.platform == "win32" else ["-O3", "-ffp-contract=off", "-fno-math-errno", "-g0"]
if PROFILE:
    FLAGS += ["/Zi"] if sys.platform == "win32" else ["-g", "-fno-omit-frame-pointer"]
# Cython writes its support code, such as memoryviews, into this module. A copy in each would slow the build.
SUPPORT = "fastport._kernels._support"
sources = {SUPPORT: ["_support.c"]}
for path in sorted(Path("csrc").glob("*.pyx")):
    name = "fastport.kernels" if path.stem == "kernels" else f"fastport._kernels.{path.stem}"
    sources[name] = [path.as_posix(), *C_SOURCES.get(path.stem, [])]

extensions = [
    Extension(
        name,
        files,
        include_dirs=["csrc", numpy.get_include()],
        depends=[header.as_posix() for header in sorted(Path("csrc").glob("*.h"))],
        define_macros=[
            ("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION"),
            *[("CYTHON_TRACE_NOGIL", "1")] * TRACED,
        ],
        extra_compile_args=FLAGS + EXTRA,
        extra_link_args=EXTRA,
    )
    for name, files in sources.items()
]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="-".join(filter(None, ["build/cython", "checked" * CHECKED, PROFILE])),
        emit_linenums=bool(PROFILE),
        include_path=["."],
        shared_utility_qualified_name=SUPPORT,
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "linetrace": TRACED,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
