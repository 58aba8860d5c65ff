"""The search behind the MCD estimate, for the rows whose covariance has the least determinant.

The search is Rousseeuw and Van Driessen's (1999), finished by Hawkins' exchanges of single rows. Rows are
on a robust scale of order one.
"""

import numpy as np

from fastport.core.checks import Array, Positions

SAMPLED = 1500  # rows that the starts are tried on
FINALISTS = 10
CANDIDATES = 100  # on each side of the boundary, for an exchange
MOST_STEPS = 200


def _whitened(rows: Array, subset: Positions) -> tuple[Array, float]:
    """All rows in units in which the subset's scatter is the identity, and its log determinant.

    The ridge lets the search pass through subsets that are singular.
    """
    chosen = rows[subset]
    centre = chosen.mean(axis=0)
    chosen -= centre
    scatter = chosen.T @ chosen
    scatter.flat[:: len(scatter) + 1] += 1e-12 * scatter.diagonal() + 1e-20
    root = np.linalg.cholesky(scatter)
    return (rows - centre) @ np.linalg.inv(root).T, 2.0 * float(np.log(root.diagonal()).sum())


def _lengths(white: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", white, white))


def _nearest(distances: Array, size: int) -> Positions:
    return np.sort(np.argpartition(distances, size - 1)[:size])


def _exchanged(white: Array, subset: Positions) -> Positions:
    """The subset after the swap that lowers the determinant most, if any does."""
    lengths, size, outside = _lengths(white), len(subset), np.ones(len(white), dtype=bool)
    outside[subset] = False
    others = np.flatnonzero(outside)
    leaving = np.argsort(lengths[subset])[-CANDIDATES:]
    entering = others[np.argsort(lengths[others])[:CANDIDATES]]
    if not len(entering):
        return subset
    out, into = lengths[subset[leaving], None], np.minimum(lengths[entering], 1e100)
    cross = np.clip(white[subset[leaving]] @ white[entering].T, -1e50, 1e50)
    # The ratio of determinants after a change of rank two, less 1.
    change = into - out - (out + into - 2.0 * cross) / size + cross * cross - out * into
    i, j = divmod(int(change.argmin()), len(entering))
    if not change[i, j] < -1e-10:
        return subset
    return np.sort(np.append(np.delete(subset, leaving[i]), entering[j]))


def _descend(rows: Array, subset: Positions, size: int, steps: int, swaps: bool) -> tuple[float, Positions]:
    white, least = _whitened(rows, subset)
    for _ in range(steps):
        better = _nearest(_lengths(white), size)
        if swaps and np.array_equal(better, subset):
            better = _exchanged(white, subset)
        if np.array_equal(better, subset):
            break
        white, value = _whitened(rows, better)
        if len(subset) == size and value >= least:
            break
        least, subset = value, better
    return least, subset


def _best_run(values: Array, size: int) -> Positions:
    """Exact for one series. Sums go outwards from the median, so that outliers spoil none."""
    order, middle, spare = np.argsort(values), len(values) // 2, len(values) - size
    ordered = values[order] - values[order[middle]]

    def totals(terms: Array) -> Array:
        left = np.append(terms[:middle][::-1].cumsum()[::-1], 0.0)
        return np.asarray(left[: spare + 1] + terms[middle:].cumsum()[size - 1 - middle :])

    first = int((totals(ordered**2) - totals(ordered) ** 2 / size).argmin())
    return np.sort(order[first : first + size])


def best_subset(rows: Array, size: int, generator: np.random.Generator) -> Positions:
    """`size` is more than half of the rows. The more that are left out, the more starts it takes."""
    n_rows, count = rows.shape
    if count == 1:
        return _best_run(rows[:, 0], size)
    if size == n_rows:
        return np.arange(n_rows)
    n_tried = min(n_rows, max(SAMPLED, 5 * count))
    tried = np.arange(n_rows) if n_tried == n_rows else generator.choice(n_rows, n_tried, replace=False)
    sample, part = rows[tried], size * n_tried // n_rows
    starts = [np.arange(n_tried), _nearest(_lengths(sample), part)]
    n_random = min(max(2000 * (n_rows - size) // n_rows, 20), 500)
    starts += [generator.choice(n_tried, count + 1, replace=False) for _ in range(n_random)]
    found = sorted((_descend(sample, start, part, 3, False) for start in starts), key=lambda pair: pair[0])
    finalists = list({subset.tobytes(): np.sort(tried[subset]) for _, subset in found}.values())[:FINALISTS]
    return min((_descend(rows, one, size, MOST_STEPS, True) for one in finalists), key=lambda pair: pair[0])[
        1
    ]
