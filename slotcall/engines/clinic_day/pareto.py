"""Compare points of two aims, both minimised. `points` is always shaped (count, 2)."""

import numpy as np

from slotcall.engines.clinic_day.layout import Floats, Ints


def scaled(points: Floats) -> Floats:
    """Each aim from 0 to 1 (eq. 10). An aim that does not vary is 0."""
    spread = np.ptp(points, axis=0)
    return np.asarray((points - points.min(axis=0)) / np.where(spread > 0, spread, 1))


def g_scores(points: Floats) -> Floats:
    """Eq. 9: 1 less the most by which any other point is better on both aims."""
    wait, completion = scaled(points).T
    behind = np.minimum(wait[:, None] - wait, completion[:, None] - completion)
    np.fill_diagonal(behind, -1)
    return np.asarray(1 - behind.max(axis=1))


def front_of(points: Floats) -> Ints:
    """The points that no other matches or beats on both aims, from the least wait up."""
    order = np.lexsort((points[:, 1], points[:, 0]))
    completion = points[order, 1]
    best_before = np.minimum.accumulate(np.append(np.inf, completion[:-1]))
    return np.asarray(order[completion < best_before])


def crowding_distances(front: Floats) -> Floats:
    """Half the perimeter of the box between a point's neighbours on a sorted front (Fig. 3)."""
    sides = np.abs(scaled(front)[2:] - scaled(front)[:-2])
    distances = np.full(len(front), np.inf)
    distances[1:-1] = sides.sum(axis=1)
    return distances


def best_subset(points: Floats, most: int, scale: Floats) -> Ints:
    """Up to `most` points of the front that dominate the largest area, by dynamic programming.

    The area reaches `scale` past the best value of each aim. Points beyond that are left out.
    """
    front = front_of(points)
    width, height = np.maximum(points.min(axis=0) + scale - points[front], 0).T
    if not (inside := width * height > 0).any():
        return front[[np.argmin((points[front] / scale).sum(axis=1))]]
    front, width, height = front[inside], width[inside], height[inside]
    # gain[i, j] is the area that point j adds when it follows point i.
    gain = width * (height - height[:, None])
    gain[np.tril_indices(len(front))] = -np.inf
    area, previous = width * height, []
    for _ in range(min(most, len(front)) - 1):
        totals = area[:, None] + gain
        previous.append(totals.argmax(axis=0))
        area = totals.max(axis=0)
    chosen = [area.argmax()]
    for before in reversed(previous):
        chosen.append(before[chosen[-1]])
    return np.asarray(front[chosen[::-1]])


def balanced(front: Floats, baseline: Floats) -> int:
    """The point nearest the best of both aims, among any that are no worse than the baseline."""
    distance = np.hypot(*scaled(front).T)
    worse = (front > baseline).any(axis=1)
    return int(np.lexsort((distance, worse))[0])
