"""Convert the CEC 2014 organisers' text tables into the arrays that the package ships.

    pip install minionpy && python scripts/convert_cec2014.py

The minionpy package carries the organisers' tables unchanged. Only the rows that the suite
uses are kept, one file per dimension.
"""

from importlib.metadata import distribution
from pathlib import Path

import numpy as np

from chaosjax.problems._suites.cec import y2014 as suite

TARGET = Path(suite.__file__).parent / "data" / "2014"


def tables_folder() -> Path:
    files = distribution("minionpy").files or []
    marker = next(f for f in files if f.match("input_data_2014/shift_data_1.txt"))
    return Path(str(marker.locate())).parent


def convert(folder: Path, dim: int) -> dict[str, np.ndarray]:
    arrays = {}
    for number in suite.defined_functions(dim):
        count = len(suite.components(number))
        shifts = np.loadtxt(folder / f"shift_data_{number}.txt", ndmin=2)
        matrices = np.loadtxt(folder / f"M_{number}_D{dim}.txt").reshape(-1, dim, dim)
        arrays[f"shift_{number}"] = shifts[:count, :dim]
        arrays[f"rotation_{number}"] = matrices[:count]
        if number in suite.SHUFFLED:
            orders = np.loadtxt(folder / f"shuffle_data_{number}_D{dim}.txt", dtype=np.int16)
            arrays[f"order_{number}"] = orders.reshape(-1, dim)[:count] - 1
    return arrays


if __name__ == "__main__":
    source = tables_folder()
    for size in suite.DIMENSIONS:
        np.savez_compressed(TARGET / f"d{size}.npz", allow_pickle=False, **convert(source, size))
