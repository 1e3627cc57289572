"""The runs' curves, read in place."""

import numpy as np
import pyarrow as pa


class Curves:
    """The runs' convergence curves, by row. A run read from a table of final values has none."""

    def __init__(self, rows: pa.Table) -> None:
        columns = [rows[name].combine_chunks() for name in ("curve_evals", "curve_best")]
        self._offsets = np.r_[0, np.cumsum(columns[0].value_lengths().to_numpy())]
        self._evals, self._best = (
            column.flatten().to_numpy(zero_copy_only=False) for column in columns
        )

    def __getitem__(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        span = slice(self._offsets[row], self._offsets[row + 1])
        return self._evals[span], self._best[span]

    def exist(self, rows: np.ndarray) -> bool:
        return bool((self._offsets[rows + 1] > self._offsets[rows]).all())

    def grid(self, rows: np.ndarray) -> np.ndarray:
        """The checkpoints of the longest of these runs."""
        return self[rows[np.argmax(self._evals[self._offsets[rows + 1] - 1])]][0]

    def aligned(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Curves on common checkpoints. A run keeps its last value after it stops."""
        grid = self.grid(rows)
        return grid, np.array(
            [
                best[np.maximum(np.searchsorted(evals, grid, side="right") - 1, 0)]
                for evals, best in map(self.__getitem__, rows)
            ]
        )

    def crossings(self, rows: np.ndarray, sign: int, origin: float, slack: float) -> np.ndarray:
        """For each run, the checkpoints before and after it came within `slack` of `origin`."""
        found = np.full((len(rows), 2), np.nan)
        # Errors that were read from a file were rounded when the optimum was added.
        slack += np.spacing(abs(origin)) / 2
        for position, (evals, best) in enumerate(map(self.__getitem__, rows)):
            if len(hits := np.flatnonzero(sign * (best - origin) <= slack)):
                found[position] = evals[hits[0] - 1] if hits[0] else 0, evals[hits[0]]
        return found
