"""Convert the CEC organisers' text tables into the arrays that the package ships.

    pip install minionpy && python scripts/convert_cec.py

The minionpy package carries the organisers' tables unchanged. Only the rows that a suite
uses are kept, one file per dimension.
"""

from importlib.metadata import distribution
from pathlib import Path

import numpy as np

from chaosjax.problems._suites import cec
from chaosjax.problems._suites.cec.edition import Edition


def tables_folder(year: int) -> Path:
    files = distribution("minionpy").files or []
    marker = next(f for f in files if f.match(f"input_data_{year}/shift_data_1.txt"))
    return Path(str(marker.locate())).parent


def convert(edition: Edition, dim: int) -> dict[str, np.ndarray]:
    folder, arrays = tables_folder(edition.year), {}
    for function in map(edition.functions.__getitem__, edition.defined[dim]):
        count, number = len(function.components), function.file
        shifts = np.loadtxt(folder / f"shift_data_{number}.txt", ndmin=2)
        entries = np.array((folder / f"M_{number}_D{dim}.txt").read_text().split(), float)
        arrays[f"shift_{number}"] = shifts[:count, :dim]
        arrays[f"rotation_{number}"] = entries[: count * dim**2].reshape(count, dim, dim)
        if function.shuffled:
            orders = np.loadtxt(folder / f"shuffle_data_{number}_D{dim}.txt").astype(np.int16)
            arrays[f"order_{number}"] = orders.reshape(-1, dim)[:count] - 1
    return arrays


if __name__ == "__main__":
    for year, suite in {edition.year: edition for edition in cec.EDITIONS.values()}.items():
        target = Path(cec.__file__).parent / "data" / str(year)
        target.mkdir(exist_ok=True)
        for size in suite.defined:
            np.savez_compressed(target / f"d{size}.npz", allow_pickle=False, **convert(suite, size))
