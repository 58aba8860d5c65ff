"""The multiplier at which a condition holds, where each trial takes a solve."""

import math
from collections.abc import Callable

MOST_TRIALS = 100
FLAT = 1e-13  # residuals that differ by less give no slope


def settle(
    trial: Callable[[float], float | None], start: float, least: float, most: float, longest: float
) -> float | None:
    """Try values from `least` to `most` until one gives None, by the secant method in their logarithm.

    Any other gives a residual, which is below 0 if the value is too low. One that is infinite says only that.
    Until there is a value on each side, steps double, to at most `longest`. Returns None once it has settled;
    or else the last residual, where it can go no further.
    """
    x, floor, ceiling, reach = math.log(start), math.log(least), math.log(most), 1.0
    low, high, last, widths, residual = -math.inf, math.inf, None, [math.inf] * 3, math.nan
    for _ in range(MOST_TRIALS):
        if (found := trial(math.exp(x))) is None:
            return None
        residual = found
        low, high = (x, high) if residual < 0.0 else (low, x)
        guess = math.nan
        if math.isfinite(residual):
            if last is None:
                guess = x - residual
            elif abs(residual - last[1]) > FLAT * abs(residual):
                guess = x - residual * (x - last[0]) / (residual - last[1])
            last = x, residual
        if high - low == math.inf:
            if x <= floor if residual >= 0.0 else x >= ceiling:
                break
            step = min(abs(guess - x), reach) if low < guess < high else reach
            slow = abs(residual) > 0.5 * widths[-2]  # it creeps toward a limit that it never passes
            step, reach = reach if slow else step, reach * (2.0 if slow or step == reach else 1.0)
            x = min(max(x - math.copysign(min(step, longest), residual), floor), ceiling)
            widths.append(abs(residual))
        else:
            if high - low <= 1e-14:
                break
            stuck = abs(guess - x) > 0.5 * widths[-2]
            following = guess if low < guess < high and not stuck else 0.5 * (low + high)
            widths.append(abs(following - x))
            x = following
    return residual
