"""The odd values that stand in for an argument."""

import numpy as np
import pandas as pd

ASSETS, ROWS = 3, 120  # no other axis of an argument has these lengths
SUBNORMAL = 5e-320

NUMBERS = {"NaN": np.nan, "inf": np.inf, "-inf": -np.inf, "subnormal": SUBNORMAL, "1e300": 1e300}
SINGLES = {
    **NUMBERS,
    **{"0": 0, "1": 1, "-1": -1, "2**63": 2**63, "None": None, "text": "?", "an object": object()},
    **{"1e-99": 1e-99, "1e99": 1e99},
    **{"empty": np.empty(0), "a matrix": np.full((2, 2), 0.5)},
}


def is_array(value):
    return isinstance(value, np.ndarray | pd.Series | pd.DataFrame)


def like(given, values):
    """These very values, under the labels of `given` as far as they reach."""
    if isinstance(given, np.ndarray) or values.ndim != given.ndim:
        return values
    labels = [axis[:length] for axis, length in zip(given.axes, values.shape, strict=True)]
    if isinstance(given, pd.Series):
        return pd.Series(values, *labels, name=given.name, copy=False)
    return pd.DataFrame(values, *labels, copy=False)


def layouts(given):
    """The same values, held otherwise."""
    values = np.array(given, order="C")
    locked = values.copy()
    locked.flags.writeable = False
    shifted = np.zeros(values.nbytes + 1, np.uint8)[1:].view(values.dtype).reshape(values.shape)
    shifted[...] = values
    forms = {
        "strided": np.repeat(values, 2, axis=-1)[..., ::2],
        "reversed": np.flip(np.flip(values).copy()),
        "Fortran": np.asfortranarray(values),
        "read-only": locked,
        "big-endian": values.astype(values.dtype.newbyteorder(">")),
        "unaligned": shifted,
    }
    return {name: like(given, form) for name, form in forms.items()}


def contents(given):
    """Other values, and other shapes."""
    values = np.array(given, float)
    forms = {"empty": values[:0], "one row": values[:1], "short": values[:-1], "transposed": values[:7].T}
    forms |= {"an axis more": values[None], "an axis less": values[0], "zeros": 0.0 * values}
    forms |= {"no column": values[..., :0], "one column": values[..., :1]}
    for name, number in NUMBERS.items():
        forms[f"all {name}"] = np.full_like(values, number)
        forms[f"one {name}"] = values.copy()
        forms[f"one {name}"].flat[values.size // 2] = number
    # The squares of the second are subnormal, and of the third 0. The last is the most that is taken.
    for size in (SUBNORMAL * 1e10, 1e-158, 1e-200, 1e-90, 1e100):
        forms[f"up to {size:.0e}"] = values / (np.abs(values).max() or 1.0) * size
    if values.ndim > 1:
        forms["a subnormal column"] = values * np.append(1e-310, np.ones(values.shape[-1] - 1))
    if values.ndim == 1:
        del forms["transposed"], forms["no column"], forms["one column"]
    return {name: form if name == "transposed" else like(given, form) for name, form in forms.items()}


def shrunk(given, length, to):
    """With each axis of that length cut short."""
    if not is_array(given):
        return given
    cut = tuple(slice(to if size == length else None) for size in given.shape)
    return given[cut] if isinstance(given, np.ndarray) else given.iloc[cut]


def smallest(arguments):
    """All the arguments cut together, so that they still match."""
    for name, length, to in [("one asset", ASSETS, 1), ("one row", ROWS, 1), ("two rows", ROWS, 2)]:
        if any(is_array(value) and length in value.shape for value in arguments.values()):
            yield name, {key: shrunk(value, length, to) for key, value in arguments.items()}
