"""A formulation on a tree as a `TreeProgram`."""

from typing import Any

import numpy as np

from fastport.core.checks import LARGEST, Array, Positions
from fastport.modeling.affine import Affine
from fastport.modeling.builder import LONE, ProblemBuilder, Rows
from fastport.solvers.problem import sparse_rows
from fastport.solvers.trees.program import TreeProgram

EQUAL, CURVED, KEPT, PLAIN = range(4)


class TreeLowering:
    """`parents` and `masses` have a value for each node, in depth-first order.

    The objective in the user's unit is `scale` times the program's, plus `level`. `order` has the builder's
    row for each of the program's.
    """

    def __init__(self, builder: ProblemBuilder, objective: Affine, parents: Positions, masses: Array) -> None:
        from scipy.sparse import csr_array

        self._builder, blocks, n = builder, [*builder.rows, Rows(objective)], builder.count
        kinds, homes, start = np.empty(n, np.uint8), np.empty(n, np.intc), np.empty(n)
        for some in builder.variables:
            kinds[some.columns], homes[some.columns], start[some.columns] = some.kind, some.nodes, some.start
        counts = [one.form.constants.size for one in blocks]
        spanning, rooms = np.repeat([[one.nodes is None, one.room] for one in blocks], counts, axis=0).T
        nodes, weights = np.zeros(len(rooms), np.intc), np.empty(len(rooms))
        for one, stop, count in zip(blocks, np.cumsum(counts), counts, strict=True):
            own = slice(stop - count, stop)
            nodes[own].reshape(one.form.shape)[...] = 0 if one.nodes is None else one.nodes
            weights[own] = masses[nodes[own]] if one.masses is None else one.masses

        # Rows on a whole portfolio, or on the whole tree, come in any unit. The others are of order one.
        unscaled = [one.nodes is not None and (one.name is None or one.room < 1.0) for one in blocks]
        self._rows = rows = sparse_rows(builder, blocks, unscaled, range(n, n + len(builder.functions)))
        self._sizes, self._factors = rows.fill(builder.parameters, LARGEST), np.ones(len(rooms))
        held = np.flatnonzero(rows.columns >= n)
        values, columns = rows.values.copy(), np.minimum(rows.columns, n - 1)
        values[held] = 0.0
        matrix: Any = csr_array((values, columns, rows.starts.copy()), (len(rooms), n))
        matrix.eliminate_zeros()

        # Each curve has its variable, its row, and an entry there in which the solver keeps its slope.
        links, shapes = [np.zeros((0, 3), np.intc)], [np.zeros((0, 4))]
        for entry, row in zip(held.tolist(), rows.starts.searchsorted(held, "right") - 1, strict=True):
            if (function := builder.functions[rows.columns[entry] - n]) is not None:
                if row < len(rooms) - 1 and matrix.indptr[row] == matrix.indptr[row + 1]:
                    self._factors[row] = 1.0 / max(rows.levels[row], 1e-4)  # a cap on squares goes by its end
                links.append(np.tile(np.array([0, row, -1], np.intc), (len(function.columns), 1)))
                links[-1][:, 0] = function.columns
                shapes.append(function.shapes * [rows.values[entry] * self._factors[row], 1.0, 1.0, 1.0])
        linked, cost = np.concatenate(links), matrix[-1:].toarray()[0]
        inside = linked[:, 1] < len(rooms) - 1

        lone = csr_array(
            (kinds[matrix.indices] == LONE, matrix.indices, matrix.indptr), matrix.shape
        ) @ np.ones(n)
        kind = np.where((spanning > 0.0) | (lone > 1.0), KEPT, PLAIN)[:-1]
        kind[linked[inside, 1]], kind[rows.floors[:-1] > -np.inf] = CURVED, EQUAL
        self.order = kind.argsort(kind="stable")
        n_equal, n_curved, n_kept, _ = np.bincount(kind, None, 4).tolist()
        if n_curved:
            matrix += csr_array((np.ones(inside.sum()), (linked[inside, 1], linked[inside, 0])), matrix.shape)
        matrix, n_kept = matrix[self.order], n_kept + n_equal + n_curved
        matrix.sort_indices()
        linked[:, 1] = np.append(self.order.argsort(), -1)[linked[:, 1]]
        if n_curved:
            keys = matrix.tocoo().row * np.int64(n) + matrix.indices
            linked[inside, 2] = keys.searchsorted(linked[inside, 1] * np.int64(n) + linked[inside, 0])
            matrix.data[linked[inside, 2]] = 0.0

        self.scale, self.level = self._sizes.item(-1), -rows.levels.item(-1) * self._sizes.item(-1)
        self.program = TreeProgram(
            *(cost, matrix, self._levels(), n_equal, n_curved, n_kept, linked, np.concatenate(shapes)),
            *(parents.astype(np.intc), np.append(homes, nodes[self.order[:n_kept]]), kinds),
            *((weights * rooms)[self.order], rooms[self.order], start),
        )

    def _levels(self) -> Array:
        return np.asarray((self._rows.levels * self._factors)[self.order])

    def levels(self) -> Array:
        """For the parameters' present values, which must not have changed any coefficient."""
        self._rows.fill(self._builder.parameters, LARGEST)
        return self._levels()

    def duals(self, duals: Array) -> Array:
        """In the order of the builder's rows, and in the units of those and of the objective."""
        own = np.empty(len(duals))
        own[self.order] = duals
        return own * (self.scale * self._factors / self._sizes)[:-1]
