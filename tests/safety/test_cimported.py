"""`fastport.kernels`, called by address. Its contract is on sizes; no value may make it crash or hang.

Each buffer has exactly the room that kernels.pxd asks for, so the sanitized build sees any step outside.
"""

import ctypes

import numpy as np
import pytest

from fastport import kernels
from tests.safety.oddities import NUMBERS

PYTHON = ctypes.pythonapi
NAME = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", PYTHON))
ADDRESS = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", PYTHON)
)
TYPES = {"double": ctypes.c_double, "Py_ssize_t": ctypes.c_ssize_t, "void": None}


def call(name, arguments):
    capsule = kernels.__pyx_capi__[name]
    result, _, parameters = NAME(capsule).decode().rstrip(")").partition(" (")
    types = [ctypes.c_void_p if "*" in one else TYPES[one] for one in parameters.split(", ")]
    function = ctypes.CFUNCTYPE(TYPES[result], *types)(ADDRESS(capsule, NAME(capsule)))
    return function(*(one.ctypes.data if isinstance(one, np.ndarray) else one for one in arguments))


def cases(m, n, fill, masses):
    """By name, the arguments and how many of the last are outputs."""
    room = lambda *shape: np.full(shape, np.nan)  # noqa: E731
    return {
        "portfolio_returns": ([fill(m, n), m, n, fill(n), room(m)], 1),
        "value_at_risk": ([fill(m), masses, m, 0.9, room(2 * m)], 0),
        "cvar": ([fill(m), masses, m, 0.9, room(2 * m)], 0),
        "cvar_contributions": ([fill(m, n), masses, m, n, fill(n), 0.9, room(4 * m), room(n)], 1),
        "garch_variances": ([fill(m), m, 0.0, 1e-6, 0.1, 0.8, 1e-4, room(m), room(m)], 2),
        "dcc_step": ([fill(n), n, 0.1 * np.eye(n), 0.1, 0.8, np.eye(n), room(n), room(n, n)], 1),
        "drift": ([fill(n), n, fill(n), room(n)], 1),
        "nearest_centres": ([fill(m, n), m, n, fill(3, n), 3, room(6), np.full(m, -1, np.intp)], 1),
    }


def test_every_kernel_has_a_case_and_none_is_for_python():
    assert cases(1, 1, lambda *shape: np.ones(shape), None).keys() == kernels.__pyx_capi__.keys()
    assert [name for name in dir(kernels) if not name.startswith("_")] == []


@pytest.mark.parametrize("odd", [0.0, *NUMBERS.values()], ids=["0", *NUMBERS])
@pytest.mark.parametrize("part", [0.2, 1.0])
def test_any_value_at_any_small_size(cpu_path, odd, part):
    rng = np.random.default_rng(0)

    def fill(*shape):
        return np.where(rng.random(shape) < part, odd, rng.normal(0, 0.01, shape))

    for m in (1, 2, 3, 5, 8, 17, 300, 2100):
        for n in (1, 2, 3, 4, 5, 9):
            for masses in (None, rng.dirichlet(np.ones(m))):
                for name, (arguments, outputs) in cases(m, n, fill, masses).items():
                    result = call(name, arguments)
                    if name == "nearest_centres":
                        assert 0 <= arguments[-1].min() <= arguments[-1].max() < 3
                    if abs(odd) < 1:
                        written = [result or 0.0, *arguments[len(arguments) - outputs :]]
                        assert all(np.isfinite(one).all() for one in written), (name, m, n)
