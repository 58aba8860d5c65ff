"""Builds each ``csrc/NAME.pyx`` into ``fastport._kernels.NAME``.

``FASTPORT_CHECKED=1`` turns Cython's bounds checks on, for a test build.
"""

import os
import sys
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("FASTPORT_CHECKED") == "1"
C_SOURCES = {"simd": ["csrc/vector.c", "csrc/lanes_plain.c", "csrc/lanes_avx2.c"]}
# No -march and no fast math: wide code is chosen at import, and NaN must stay NaN.
FLAGS = ["/O2"] if sys.platform == "win32" else ["-O3", "-ffp-contract=off", "-fno-math-errno", "-g0"]

extensions = [
    Extension(
        f"fastport._kernels.{path.stem}",
        [path.as_posix(), *C_SOURCES.get(path.stem, [])],
        include_dirs=["csrc", numpy.get_include()],
        depends=[header.as_posix() for header in sorted(Path("csrc").glob("*.h"))],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        extra_compile_args=FLAGS,
    )
    for path in sorted(Path("csrc").glob("*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/checked" if CHECKED else "build/cython",
        include_path=["."],
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
