"""Comparisons of two cells at a time: against a baseline, and centred against shifted."""

import numpy as np
import pandas as pd

from chaosjax import _checks, _names
from chaosjax.results._schema import CELL, SERIES
from chaosjax.results._statistics import significance as tests
from chaosjax.results._statistics.scores import NotApplicable, Scores
from chaosjax.results._statistics.summary import SOLVED

_TESTS = {"rank_sum": tests.rank_sum, "signed_rank": tests.signed_rank}


def _note(own: pd.Series, other: pd.Series, too_few: bool, equal_budget: bool) -> str:
    failures = int(np.isinf(own).sum() + np.isinf(other).sum())
    notes = {
        "too few runs to show a difference": too_few,
        "identical results": own.equals(other),
        f"{failures} failed runs rank last": failures > 0,
        "unequal budgets": not equal_budget,
    }
    return "; ".join(note for note, applies in notes.items() if applies)


def compare(
    scores: Scores, baseline: str | tuple[str, str], test: str, alpha: float, per: str
) -> pd.DataFrame:
    base, alpha = scores.find_series(baseline), tests.checked_alpha(alpha)
    run_test = _TESTS[_names.lookup("test", test, _TESTS)]
    per = _names.lookup("grouping", per, ["problem", "series"])
    cells = [
        (one, problem)
        for one in scores.series
        if one != base
        for problem in scores.shared(one, base)
    ]
    if not cells:
        raise NotApplicable(
            f"no other series shares a problem with {baseline!r}, so nothing compares"
        )
    outcomes = [run_test(scores[one, problem], scores[base, problem]) for one, problem in cells]
    rows = []
    for (one, problem), found, p_holm in zip(
        cells, outcomes, tests.holm([t.p for t in outcomes]), strict=True
    ):
        own, other = scores[one, problem], scores[base, problem]
        equal = scores.equal_budgets([one, base], [problem])
        rows.append(
            dict(zip(CELL, (*one, *problem), strict=True))
            | {
                "runs": len(own),
                "median": scores.median(one, problem),
                "baseline_median": scores.median(base, problem),
                "effect": tests.effect(own, other),
                "p": found.p,
                "p_holm": p_holm,
                "outcome": "tie" if p_holm >= alpha else "win" if found.better else "loss",
                "equal_budget": equal,
                "note": _note(own, other, found.least_p * len(cells) >= alpha, equal),
            }
        )
    table = pd.DataFrame(rows)
    return table if per == "problem" else _counts(table)


def _counts(table: pd.DataFrame) -> pd.DataFrame:
    outcomes = {"wins": "win", "ties": "tie", "losses": "loss"}
    marked = table.assign(
        **{column: table["outcome"] == outcome for column, outcome in outcomes.items()},
        enough_runs=~table["note"].str.contains("too few"),
    )
    how = dict.fromkeys(outcomes, "sum") | {
        "effect": "mean",
        "equal_budget": "all",
        "enough_runs": "all",
    }
    return marked.groupby(SERIES, sort=False).agg(how).reset_index()


def shift_check(scores: Scores, alpha: float, factor: float) -> pd.DataFrame:
    alpha, factor = tests.checked_alpha(alpha), _checks.real_number("factor", factor, low=1)
    rows, found = [], []
    for one in scores.series:
        problems = scores.shared(one)
        for problem in problems:
            copies = [p for p in problems if (scores.describe(p)["shifted_from"], p[1]) == problem]
            if not copies or scores.describe(problem)["optimum"] is None:
                continue
            centred, shifted = scores[one, problem], pd.concat([scores[one, p] for p in copies])
            medians = [float(np.median(errors)) for errors in (centred, shifted)]
            ratio = max(medians[1], SOLVED) / max(medians[0], SOLVED)
            rows.append((*one, *problem, *medians, ratio))
            found.append(tests.rank_sum(centred, shifted))
    if not rows:
        raise NotApplicable(
            "the check needs a problem with a known optimum and a shifted copy in the same sweep, "
            "as in problems=[p, p.shifted(1)]"
        )
    table = pd.DataFrame(rows, columns=[*CELL, "median", "shifted_median", "ratio"])
    table["p_holm"] = tests.holm([test.p for test in found])
    table["biased"] = (table["p_holm"] < alpha) & (table["ratio"] >= factor)
    too_few = [test.least_p * len(found) >= alpha for test in found]
    table["note"] = np.where(too_few, "too few runs to show a difference", "")
    return table
