"""Arrays of sparse affine expressions, whose coefficients may be parameters."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastport.core.checks import Array

# A term's key holds its parameter in the upper 32 bits, where 0 stands for none, and its column in the lower.
# Read as signed, a column of -1 is the constant 1, and -2 - k is the value of convex function k.
COLUMN_BITS = 2**32 - 1


class Affine:
    """Each is its constant, plus ``value * parameter * variable`` summed over the last axis of its terms.

    It broadcasts, and is indexed and summed, like the array of its `constants`.
    """

    __slots__ = ("constants", "keys", "values")
    __array_ufunc__ = None  # so that NumPy leaves ``array * expression`` to this class

    def __init__(self, keys: NDArray[np.int64], values: Array, constants: Any) -> None:
        self.keys, self.values, self.constants = keys, values, constants

    @staticmethod
    def of(constants: Any) -> "Affine":
        constants = np.asarray(constants, float)
        return Affine(np.empty((*constants.shape, 0), np.int64), np.empty((*constants.shape, 0)), constants)

    @staticmethod
    def of_keys(first: int, step: int, shape: tuple[int, ...]) -> "Affine":
        """One term each, whose value is 1."""
        keys = np.arange(first, first + step * math.prod(shape), step, dtype=np.int64).reshape(*shape, 1)
        return Affine(keys, np.zeros(keys.shape) + 1.0, np.zeros(shape))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constants.shape  # type: ignore[no-any-return]

    @property
    def columns(self) -> NDArray[np.intc]:
        return self.keys.astype(np.intc)

    def __getitem__(self, key: Any) -> "Affine":
        return Affine(self.keys[key], self.values[key], self.constants[key])

    def __add__(self, other: Any) -> "Affine":
        if not isinstance(other, Affine):
            if (constants := self.constants + other).shape == self.constants.shape:
                return Affine(self.keys, self.values, constants)
            other = Affine.of(other)
        constants, ours = self.constants + other.constants, self.values.shape[-1]
        shape = (*constants.shape, ours + other.values.shape[-1])
        keys, values = np.empty(shape, np.int64), np.empty(shape)
        keys[..., :ours], keys[..., ours:] = self.keys, other.keys
        values[..., :ours], values[..., ours:] = self.values, other.values
        return Affine(keys, values, constants)

    def __mul__(self, factors: Any) -> "Affine":
        if isinstance(factors, float):
            unchanged = factors == 1.0
            return self if unchanged else Affine(self.keys, self.values * factors, self.constants * factors)
        if isinstance(factors, Affine):
            return factors.multiply(self)
        keys, values = self.keys, self.values * np.asarray(factors)[..., None]
        if keys.shape != values.shape:
            keys = np.empty(values.shape, np.int64)
            keys[...] = self.keys
        return Affine(keys, values, self.constants * factors)

    __radd__ = __add__
    __rmul__ = __mul__

    def multiply(self, other: "Affine") -> "Affine":
        raise TypeError("An expression can be multiplied only by numbers, or by a parameter on its right.")

    def __neg__(self) -> "Affine":
        return Affine(self.keys, -self.values, -self.constants)

    def __sub__(self, other: Any) -> "Affine":
        return self.__add__(-other)

    def __rsub__(self, other: Any) -> "Affine":
        return (-self).__add__(other)

    def dot(self, factors: Any) -> "Affine":
        """The sum of products over the last axis."""
        return self.__mul__(factors).sum()

    __matmul__ = dot

    def sum(self, axis: int = -1) -> "Affine":
        """Over the last axis, which is the only one that it takes."""
        assert axis == -1
        shape = (*self.constants.shape[:-1], math.prod(self.values.shape[-2:]))
        return Affine(self.keys.reshape(shape), self.values.reshape(shape), np.add.reduce(self.constants, -1))

    def at(self, x: Array) -> Array:
        """The values of expressions in variables alone."""
        return np.asarray(np.add.reduce(self.values * x[self.keys], -1) + self.constants)

    def placed(self, chosen: NDArray[np.bool_]) -> "Affine":
        """With a longer last axis, which is 0 except where `chosen`."""
        if len(chosen) == self.shape[-1]:
            return self
        return self[(*[slice(None)] * (len(self.shape) - 1), chosen.cumsum() - 1)] * chosen
