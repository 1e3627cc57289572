"""One self-contained HTML page about a sweep, with the verdict first."""

import base64
import html
import io
import os
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from chaosjax.results._output import figures
from chaosjax.results._output.export import render
from chaosjax.results._results import Results
from chaosjax.results._schema import NO_CHAOS
from chaosjax.results._statistics import verdict as _verdict
from chaosjax.results._statistics.scores import NotApplicable
from chaosjax.results._statistics.summary import series_label, series_labels
from chaosjax.results._store import write_atomically

_MOST_CURVES = 14
_HEAD = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>chaosjax report</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; max-width: 78rem; margin: 2rem auto; padding: 0 1rem;
       color: #1c1c1c; background: white; }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccc; }
.lead { font-size: 1.2rem; }
.note { background: #fff4d6; padding: .4rem .8rem; }
.wide { overflow-x: auto; }
table { border-collapse: collapse; font-size: 13px; }
th, td { padding: .25rem .6rem; text-align: left; border-bottom: 1px solid #e4e4e4; }
td:not(:last-child), .number { white-space: nowrap; }
.number { text-align: right; font-variant-numeric: tabular-nums; }
img { max-width: 100%; }
summary { cursor: pointer; margin: .4rem 0; }
</style></head><body>"""


def _text(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{html.escape(text)}</p>'


def _table(table: pd.DataFrame) -> str:
    return f'<div class="wide">{render(table, "html")}</div>'


def _folded(title: str, content: str) -> str:
    return f"<details><summary>{html.escape(title)}</summary>{content}</details>"


def _image(description: str, size: tuple[float, float], *panels: Callable[..., Any]) -> str:
    figure, buffer = Figure(figsize=size, layout="constrained"), io.BytesIO()
    widths = [3, 2][: len(panels)]
    for draw, ax in zip(
        panels, figure.subplots(1, len(panels), squeeze=False, width_ratios=widths)[0], strict=True
    ):
        draw(ax=ax)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables still show such a label
        figure.savefig(buffer, format="png", dpi=100)
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<p><img alt="{html.escape(description)}" src="data:image/png;base64,{data}"></p>'


def _lead(verdict: pd.DataFrame) -> str:
    total, gains = len(verdict), verdict[verdict["vs_plain"] == _verdict.BETTER]
    untested = int(verdict["vs_plain"].isin([_verdict.NOT_RUN, _verdict.TOO_FEW]).sum())
    if untested == total:
        return "This sweep cannot tell whether chaos helped: it lacks controls, or enough runs."
    rest = f" {untested} could not be tested." if untested else ""
    if gains.empty:
        tested = f"{total - untested} chaotic series"
        return f"Chaos did not help: of {tested}, none beats its plain algorithm.{rest}"
    sources = ", ".join(
        f"{source} in {count}" for source, count in gains["source"].value_counts().items()
    )
    count = f"{len(gains)} of {total} chaotic series beat their plain algorithm"
    return f"{count}. The source of the gain: {sources}.{rest}"


def _verdict_section(results: Results, baseline: str) -> Iterator[str]:
    verdict = results.verdict()
    yield _text(_lead(verdict), "lead")
    for label, described in results.metadata["maps"].items():
        if described["chaotic"] is False:
            yield _text(f"The map {label} is not chaotic at its parameters.", "note")
    yield _table(verdict.drop(columns=["effect"]))


def _shift_section(results: Results, baseline: str) -> Iterator[str]:
    table = results.shift_check()
    biased = list(dict.fromkeys(series_labels(table[table["biased"]])))
    if biased:
        yield _text(f"Much worse once the optimum is shifted: {', '.join(biased)}.", "note")
    elif (table["note"] != "").all():
        yield _text("There are too few runs to tell.")
    else:
        yield _text("No series is much worse once the optimum is shifted.")
    yield _folded("Centred and shifted errors", _table(table))


def _heatmap(results: Results, baseline: str | None) -> str:
    size = (
        max(4 + 0.3 * len(results._scores.problems), 7),
        max(2 + 0.3 * len(results._scores.series), 3.5),
    )
    return _image(
        "Heat map of series by problem", size, partial(figures.heatmap, results, baseline)
    )


def _comparison_section(results: Results, baseline: str) -> Iterator[str]:
    counts = results.compare(baseline, per="series")
    yield _text(
        f"Rank-sum tests against {baseline}, with Holm's correction over all of them, at 5%."
    )
    if not counts["equal_budget"].all():
        yield _text("Some series spent different numbers of evaluations from the baseline.", "note")
    yield _table(counts)
    yield _heatmap(results, baseline)
    yield _folded("Every test", _table(results.compare(baseline)))


def _ranks_section(results: Results, baseline: str) -> Iterator[str]:
    ranks = results.ranks()
    if note := ranks["note"].iloc[0]:
        yield _text(f"Note: {note}.", "note")
    size = 10, 1.6 + 0.2 * len(ranks)
    yield _image("Critical difference diagram", size, partial(figures.critical_difference, results))
    yield _folded("Mean ranks", _table(ranks[["algorithm", "chaos", "mean_rank", "p_holm"]]))


def _table_section(results: Results, baseline: str) -> Iterator[str]:
    yield _text("Errors, or best values where the optimum is unknown. Each row's best is bold.")
    yield _table(results.table())
    yield _folded("All statistics", _table(results.summary()))


def _convergence_section(results: Results, baseline: str) -> Iterator[str]:
    scores = results._scores
    yield _text("Medians with their quartiles, and the final values of all runs.")
    if len(scores.series) > _MOST_CURVES:
        yield _text(f"Each figure shows {baseline} and the best {_MOST_CURVES - 1} others.")
    for problem in scores.problems:
        present = [one for one in scores.series if problem in scores.shared(one)]
        order = {
            one: (series_label(*one) != baseline, scores[one, problem].median()) for one in present
        }
        kept = sorted(order, key=order.__getitem__)[:_MOST_CURVES]
        shown: dict[str, Any] = {
            "problem": problem,
            "series": [series_label(*one) for one in present if one in kept],
        }
        panels = (partial(draw, results, **shown) for draw in (figures.convergence, figures.boxes))
        yield _image(f"Convergence on {problem[0]}", (12.5, 4.2), *panels)


def _settings_section(results: Results, baseline: str) -> Iterator[str]:
    metadata = results.metadata
    settings = {key: str(value) for key, value in metadata["settings"].items() if value is not None}
    yield _table(pd.DataFrame([settings | environment for environment in metadata["environments"]]))


_SECTIONS = {
    "Verdict": _verdict_section,
    "Centred against shifted problems": _shift_section,
    "Against the baseline": _comparison_section,
    "Ranks": _ranks_section,
    "Results": _table_section,
    "Convergence": _convergence_section,
    "Settings": _settings_section,
}


def report(results: Results, path: str | os.PathLike[str], baseline: str | None = None) -> Path:
    """Write one self-contained HTML page: the verdict, tests, tables and figures.

    Args:
        baseline: The series that the others are tested against; by default the first that has
            no chaos.
    """
    scores = results._scores
    if not scores.series:
        raise ValueError("no run has finished yet, so there is nothing to report")
    first = min(scores.series, key=lambda one: one[1] != NO_CHAOS)
    baseline = series_label(*(first if baseline is None else scores.find_series(baseline)))
    parts = [
        "<h1>chaosjax report</h1>",
        _text(results._headline(), "note" * bool(len(results.missing))),
    ]
    for title, section in _SECTIONS.items():
        try:
            content = list(section(results, baseline))
        except NotApplicable as reason:
            content = [_text(f"Not available: {reason}.")]
        parts += [f"<h2>{title}</h2>", *content]
    write_atomically(Path(path), "\n".join([_HEAD, *parts, "</body></html>"]).encode())
    return Path(path)
