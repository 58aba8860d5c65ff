"""Cho's Model 1 as a sparse LP for HiGHS, with a variable for each holding, purchase and sale."""

import highspy
import numpy as np
from scipy import sparse


class TreeLP:
    """Limits are amounts, as in the thesis. The last row is the floor on the expected return."""

    def __init__(self, tree, confidence, cost, most_held, most_traded, final_trade=False):
        parents, gross, stages = (
            np.asarray(tree.parents),
            1 + np.asarray(tree.returns),
            np.asarray(tree.stages),
        )
        leaves, masses = np.flatnonzero(stages == stages.max()), np.asarray(tree.scenarios().probabilities)
        n, count = gross.shape[1], len(parents) if final_trade else leaves[0]
        size, eye, kron = count * n, sparse.eye_array, sparse.kron
        above = (np.maximum(parents, 0)[:, None] * n + np.arange(n)).ravel()
        gross[0] = 0
        drift = sparse.csr_array((gross.ravel(), (np.arange(gross.size), above)), (gross.size, size))
        sums = kron(eye(len(parents)), np.ones((1, n)), "csr")
        final, total = (sums if final_trade else sums @ drift)[leaves], sums[:count, :size]
        blocks = [
            [eye(size) - drift[:size], -eye(size), eye(size), None, None],
            [None, total * (1 + cost), total * -(1 - cost), None, None],
            [final, None, None, eye(len(leaves)), np.ones((len(leaves), 1))],
            [(masses @ final)[None], None, None, None, None],
        ]
        rows = sparse.block_array(blocks, format="csr")
        levels = np.concatenate(
            [np.full(n, 1 / n), np.zeros(size - n + count), np.ones(len(leaves)), [-np.inf]]
        )
        tops = np.where(np.arange(len(levels)) < size + count, levels, np.inf)
        upper = np.repeat([most_held, most_traded, np.inf], [size, 2 * size, len(leaves) + 1])
        self._risk = np.concatenate([np.zeros(3 * size), masses / (1 - confidence), [1]])
        self._mean, self._columns = rows[[-1]].toarray()[0], np.arange(len(upper), dtype=np.int32)
        self.highs = highspy.Highs()
        self.highs.silent()
        self.highs.addVars(len(upper), np.append(np.zeros(len(upper) - 1), -np.inf), upper)
        self.highs.addRows(len(levels), levels, tops, rows.nnz, rows.indptr, rows.indices, rows.data)

    def _least(self, costs, floor, method):
        self.highs.changeColsCost(len(costs), self._columns, costs)
        self.highs.changeRowBounds(self.highs.getNumRow() - 1, 1 + floor, np.inf)
        self.highs.setOptionValue("solver", method)
        self.highs.setOptionValue("run_crossover", "off")
        self.highs.run()
        return self.highs.getInfo().objective_function_value

    def least_risk(self, floor=-np.inf, method="ipm"):
        """The simplex starts from its last basis."""
        return self._least(self._risk, floor, method)

    def greatest_return(self, method="ipm"):
        return -self._least(-self._mean, -np.inf, method) - 1
