"""The stored format, which docs/storage.md describes: a manifest, and a row for each run."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

FORMAT_VERSION = 1
NO_CHAOS = "none"
SERIES = ["algorithm", "chaos"]
PROBLEM = ["problem", "dim"]
CELL = [*SERIES, *PROBLEM]
KEY = [*CELL, "run"]
ARRAYS = ["x", "curve_evals", "curve_best"]

ROWS = pa.schema(
    {
        "algorithm": pa.string(),
        "chaos": pa.string(),
        "problem": pa.string(),
        "dim": pa.int64(),
        "run": pa.int64(),
        "best": pa.float64(),
        "error": pa.float64(),
        "evals": pa.int64(),
        "status": pa.string(),
        "violation": pa.float64(),
        "iterations": pa.int64(),
        "last_improvement": pa.int64(),
        "x": pa.large_list(pa.float64()),
        "curve_evals": pa.large_list(pa.int64()),
        "curve_best": pa.large_list(pa.float64()),
    }
)

Manifest = dict[str, Any]
KINDS = {"algorithms": "algorithm", "maps": "map", "problems": "problem"}
_DERIVED = ("plain", "chaotic", "stamp")  # keys that follow from the rest of a definition


def problem_key(name: str, dim: int) -> str:
    return f"{name} (dim {dim})"


def as_stored(manifest: Manifest) -> Manifest:
    """As it would come back from JSON, so that it compares equal to a stored one."""
    return json.loads(json.dumps(manifest))


def requested(manifest: Manifest) -> pd.DataFrame:
    """The key of every run that was asked for, by series, then problem, then run."""
    runs: dict[tuple[str, str], dict[str, int]] = {}
    for request in manifest["requests"]:
        for algorithm, chaos in request["series"]:
            counts = runs.setdefault((algorithm, chaos), {})
            for key in request["problems"]:
                counts[key] = max(counts.get(key, 0), request["runs"])
    problems = manifest["problems"]
    cells = pd.DataFrame(
        [
            (*series, problems[key]["name"], problems[key]["dim"], count)
            for series, counts in runs.items()
            for key, count in counts.items()
        ],
        columns=KEY,
    )
    keys = cells.loc[cells.index.repeat(cells["run"])]
    return keys.assign(run=keys.groupby(level=0).cumcount()).reset_index(drop=True)


def positions(manifest: Manifest, rows: pa.Table) -> np.ndarray:
    """For each requested run, its first position in `rows`, or -1."""
    found = rows.select(KEY).to_pandas().reset_index(names="position").drop_duplicates(KEY)
    merged = requested(manifest).merge(found, on=KEY, how="left")
    return merged["position"].fillna(-1).to_numpy(np.int64)


def present(manifest: Manifest, rows: pa.Table) -> np.ndarray:
    return positions(manifest, rows) >= 0


def _is_digest(value: Any) -> bool:
    return isinstance(value, str) and bool(re.fullmatch("[0-9a-f]{16}", value))


def digests(definition: dict[str, Any], path: str = "") -> dict[str, str]:
    """The digests of a user's code and data in an algorithm's, map's or problem's definition."""
    found: dict[str, str] = {}
    for key, value in definition.items():
        if isinstance(value, dict) and key not in _DERIVED:
            found |= digests(value, f"{path} {key}")
        elif _is_digest(value) and key not in (*_DERIVED, "name", "shifted_from"):
            found[f"{path} {key}"] = value
    return found


def _differences(path: str, stored: Any, new: Any, by_digests: bool = True) -> list[str]:
    if isinstance(stored, dict) and isinstance(new, dict):
        # A setting that only one side has was added by a later release, or belongs to another
        # algorithm, whose name then differs too.
        shared = [key for key in stored if key in new]
        return [
            d
            for key in shared
            for d in _differences(f"{path} {key}", stored[key], new[key], by_digests)
        ]
    if stored == new or (not by_digests and _is_digest(stored) and _is_digest(new)):
        return []
    if path.endswith((" code", " data", " files")) or len(str(stored) + str(new)) > 80:
        return [f"{path} changed"]
    return [f"{path} was {stored}, and is now {new}"]


def differences(stored: Manifest, new: Manifest, by_digests: bool = True) -> list[str]:
    """What would make new rows mean something else than stored ones with the same labels."""
    found = _differences("the setting", stored["settings"], new["settings"])
    for section, kind in KINDS.items():
        for label in (label for label in stored[section] if label in new[section]):
            old, now = (
                {k: v for k, v in side[section][label].items() if k not in _DERIVED}
                for side in (stored, new)
            )
            found += _differences(f"{kind} {label}:", old, now, by_digests)
    return [text.replace(" parameters ", " ") for text in found]


def merged(stored: Manifest, new: Manifest) -> Manifest:
    result = dict(stored)
    for section in KINDS:
        result[section] = stored[section] | {
            k: v for k, v in new[section].items() if k not in stored[section]
        }
    for section in ("requests", "environments"):
        result[section] = stored[section] + [v for v in new[section] if v not in stored[section]]
    return result
