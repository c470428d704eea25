"""Every point evaluated, in a k-d tree. SciPy's tree cannot grow one point at a time."""

import numpy as np

from tuner.jit import jitted

NEIGHBOURS = 3


class Archive:
    def __init__(self, dimensions: int) -> None:
        self._size = 0
        self._rows = np.empty((0, dimensions + 1))  # A point, then its value.
        self._branches = np.empty((0, 2), np.int64)

    def add(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Store the points in turn. Returns what those before each one predicted for it.

        A prediction weights the nearest three by 1/distance. The very first is its own value.
        """
        start, self._size = self._size, self._size + len(points)
        if self._size > len(self._rows):
            room = (0, self._size), (0, 0)
            self._rows, self._branches = np.pad(self._rows, room), np.pad(self._branches, room)
        self._rows[start : self._size, :-1], self._rows[start : self._size, -1] = points, values
        return _insert(self._rows, self._branches, start, self._size)


@jitted()
def _insert(rows: np.ndarray, branches: np.ndarray, start: int, end: int) -> np.ndarray:
    """Insert rows `start` to `end` into the k-d tree, and predict each from its nearest neighbours.

    Row 0 is the root, so a branch of 0 is an empty one.
    """
    n = rows.shape[1] - 1
    predictions = np.empty(end - start)
    pending, floors = np.empty((end + 1, 2), np.int64), np.empty(end + 1)
    for new in range(start, end):
        if new == 0:
            predictions[0] = rows[0, n]
            continue
        squares, values = np.full(NEIGHBOURS, np.inf), np.zeros(NEIGHBOURS)
        parent, side, top = -1, 0, 1
        pending[0, 0], pending[0, 1], floors[0] = 0, 0, 0.0
        while top:
            top -= 1
            node, axis, floor = pending[top, 0], pending[top, 1], floors[top]
            while floor < squares[-1]:
                square = 0.0
                for j in range(n):
                    square += (rows[new, j] - rows[node, j]) * (rows[new, j] - rows[node, j])
                value = rows[node, n]
                for k in range(NEIGHBOURS):
                    if square < squares[k]:
                        square, squares[k] = squares[k], square
                        value, values[k] = values[k], value
                offset = rows[new, axis] - rows[node, axis]
                # Children share most genes with their parents: ties must go both ways.
                near = int(offset > 0 or (offset == 0 and (new >> (node % 8)) & 1 == 1))
                axis = axis + 1 if axis + 1 < n else 0
                if branches[node, 1 - near]:
                    pending[top, 0], pending[top, 1] = branches[node, 1 - near], axis
                    floors[top] = max(floor, offset * offset)
                    top += 1
                if not branches[node, near]:
                    if parent < 0:  # The first descent ends where the new point belongs.
                        parent, side = node, near
                    break
                node = branches[node, near]
        if parent >= 0:  # Otherwise three copies of it are in the tree already.
            branches[parent, side] = new
        weighted = total = 0.0
        for k in range(min(new, NEIGHBOURS)):
            weight = 1 / (np.sqrt(squares[k]) + 1e-12)
            weighted, total = weighted + weight * values[k], total + weight
        predictions[new - start] = weighted / total
    return predictions
