"""Runs in IOHprofiler's format, which IOHanalyzer and IOHinspector read."""

import json
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from chaosjax._text import one_line
from chaosjax.results import _measures
from chaosjax.results._files import write_atomically
from chaosjax.results._results import Results
from chaosjax.results._schema import ProblemKey, SeriesLabels, series_label
from chaosjax.results._statistics import targets

_VERSION = "0.3.18"  # of IOHexperimenter, whose files these follow


def _safe(label: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]+", "_", label)[:60]


def _numbers(names: list[str]) -> dict[str, int]:
    """Number the problems: as their suite does if that tells them apart, or else from 1."""
    found = [re.search(r"_f(\d+)$", name) for name in names]
    numbers = [int(match[1]) for match in found if match]
    return dict(
        zip(
            names,
            numbers if len(set(numbers)) == len(names) else range(1, len(names) + 1),
            strict=True,
        )
    )


def _logged(results: Results, series: SeriesLabels, problem: ProblemKey) -> tuple[str, list[Any]]:
    """A cell's improvements as text, and the summary of each run."""
    scores, lines, runs = results._scores, [], []
    described = scores.describe(problem)
    for row in scores.rows[series, problem]:
        evals, y = scores.curves[row]
        if described["optimum"] is not None:
            y = _measures.sign(described) * (y - described["optimum"])
        if evals[0] > 1:  # readers find a run by its first evaluation, which is not recorded
            evals, y = np.r_[1, evals], np.r_[y[0], y]
        changes = np.flatnonzero(np.r_[True, y[1:] != y[:-1]])
        kept = np.union1d(changes, [min(1, len(y) - 1), len(y) - 1])
        lines += ["evaluations raw_y", *map("{} {!r}".format, evals[kept], y[kept].tolist())]
        x = results.solutions[row]
        last = np.nan_to_num(y[-1])  # JSON has no infinity
        best = {"evals": int(evals[changes[-1]]), "y": float(last), "x": x[np.isfinite(x)].tolist()}
        runs.append({"instance": 1, "evals": int(evals[-1]), "best": best})
    return "\n".join(lines) + "\n", runs


def write(results: Results, folder: Path) -> None:
    """Write a folder for each series. Errors are logged where the optimum is known."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise ValueError(f"{folder} exists already, and old runs would mix in; give a new folder")
    scores = results._scores
    numbers = _numbers(list(dict.fromkeys(name for name, _ in scores.problems)))
    for position, one in enumerate(targets.with_curves(scores, scores.series, scores.problems), 1):
        home, scenarios = folder / f"{position}-{_safe(series_label(*one))}", defaultdict(list)
        for name, dim in scores.shared(one):
            text, runs = _logged(results, one, (name, dim))
            path = f"data_f{numbers[name]}_{_safe(name)}/IOHprofiler_f{numbers[name]}_DIM{dim}.dat"
            (home / path).parent.mkdir(parents=True, exist_ok=True)
            write_atomically(home / path, text.encode())
            scenarios[name].append({"dimension": dim, "path": path, "runs": runs})
        for name, by_dimension in scenarios.items():
            described = scores.describe(next(key for key in scores.shared(one) if key[0] == name))
            index = {
                "version": _VERSION,
                "suite": "chaosjax",
                "function_id": numbers[name],
                "function_name": one_line(name),
                "maximization": described["maximize"] and described["optimum"] is None,
                "algorithm": {"name": one_line(series_label(*one)), "info": "chaosjax"},
                "attributes": ["evaluations", "raw_y"],
                "scenarios": by_dimension,
            }
            file = home / f"IOHprofiler_f{numbers[name]}_{_safe(name)}.json"
            write_atomically(file, json.dumps(index).encode())
