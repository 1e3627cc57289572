"""Figures of a sweep. Each draws on the axes that it is given, or on new ones, and returns them."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import matplotlib as mpl
import numpy as np
import pyarrow.compute as pc
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from chaosjax import _checks
from chaosjax.results._results import Results
from chaosjax.results._schema import CELL, NO_CHAOS
from chaosjax.results._statistics import ranks as _ranks
from chaosjax.results._statistics import summary
from chaosjax.results._statistics.scores import ProblemKey, Scores, Series, score

_DASHES = ("-", "--", "-.", ":")
_LEGEND_ROWS = 20


def axes(ax: Axes | None, width: float, height: float) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # only now: the report must not start a GUI backend

    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]


def plain(label: str) -> str:
    """Matplotlib would read text between two dollar signs as mathematics."""
    return label.replace("$", r"\$")


def _label(series: Series) -> str:
    return plain(summary.series_label(*series))


def _style(scores: Scores, series: Series) -> dict[str, Any]:
    """The same in every figure. The first series is black if it is a plain baseline."""
    position = scores.series.index(series) - (scores.series[0][1] == NO_CHAOS)
    if position < 0:
        return {"color": "black", "linestyle": "-"}
    return {
        "color": mpl.colormaps["tab10"](position % 10),
        "linestyle": _DASHES[position // 10 % 4],
    }


def _chosen(scores: Scores, problem: ProblemKey, series: Sequence[str] | None) -> list[Series]:
    names = [series] if isinstance(series, str) else series
    wanted = scores.series if names is None else map(scores.find_series, names)
    return [one for one in wanted if problem in scores.shared(one)]


def _floored(values: np.ndarray, scores: Scores, problem: ProblemKey) -> np.ndarray:
    """Values to draw: a solved run sits at 1e-8, since a log axis has no 0."""
    has_optimum = scores.describe(problem)["optimum"] is not None
    return (
        np.where(values == 0, summary.SOLVED, values)
        if has_optimum
        else scores.shown(values, problem)
    )


def _value_axis(
    ax: Axes, axis: str, drawn: list[np.ndarray], scores: Scores, problem: ProblemKey
) -> None:
    values = np.concatenate([np.ravel(part) for part in drawn])
    values = values[np.isfinite(values)]
    wide = len(values) > 0 and values.min() > 0 and values.max() > 20 * values.min()
    measure = "best value" if scores.describe(problem)["optimum"] is None else "error"
    ax.set(**{f"{axis}scale": "log" if wide else "linear", f"{axis}label": measure})
    ax.set_title(plain(f"{problem[0]}, D = {problem[1]}"))
    ax.grid(alpha=0.25)


def _aligned_curves(
    results: Results, series: Series, problem: ProblemKey
) -> tuple[np.ndarray, np.ndarray]:
    """A cell's curves on common checkpoints. A run keeps its last value after it stops."""
    pairs = zip(CELL, (*series, *problem), strict=True)
    matches = [pc.equal(results._rows[column], value) for column, value in pairs]
    rows = results._rows.filter(reduce(pc.and_, matches))
    evals, best = rows["curve_evals"].to_numpy(), rows["curve_best"].to_numpy()
    grid = max(evals, key=lambda points: points[-1])
    latest = (np.maximum(np.searchsorted(own, grid, side="right") - 1, 0) for own in evals)
    return grid, np.array([values[index] for values, index in zip(best, latest, strict=True)])


def convergence(
    results: Results,
    problem: str | ProblemKey | None = None,
    *,
    series: Sequence[str] | None = None,
    band: tuple[float, float] = (0.25, 0.75),
    ax: Axes | None = None,
) -> Axes:
    """Each series' median error against evaluations, with a band between two quantiles."""
    scores = results._scores
    key = scores.find_problem(problem)
    chosen = _chosen(scores, key, series)
    low, high = (_checks.real_number("a quantile of the band", q, 0, 1) for q in band)
    ax = axes(ax, 8, 4.5)
    lines, drawn = [], []
    for one in chosen:
        grid, curves = _aligned_curves(results, one, key)
        values = _floored(score(curves, scores.describe(key)), scores, key)
        with np.errstate(invalid="ignore"):  # runs are infinite until they find a feasible point
            under, over = np.quantile(values, [low, high], axis=0, method="nearest")
        style, middle = _style(scores, one), np.median(values, axis=0)
        ax.fill_between(
            grid, under, over, color=style["color"], alpha=min(0.25, 0.9 / len(chosen)), linewidth=0
        )
        lines += ax.plot(grid, middle, linewidth=1.4, marker="o" * (len(grid) == 1), **style)
        drawn += [under, over]
    _value_axis(ax, "y", drawn, scores, key)
    ax.set_xlabel("evaluations")
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    ax.margins(x=0)
    columns = -(-len(chosen) // _LEGEND_ROWS)
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "ncols": columns}
    ax.legend(lines, list(map(_label, chosen)), fontsize="small", frameon=False, **place)
    return ax


def boxes(
    results: Results,
    problem: str | ProblemKey | None = None,
    *,
    series: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A box plot of each series' final errors. Failed runs are counted beside its name."""
    scores = results._scores
    key = scores.find_problem(problem)
    chosen = _chosen(scores, key, series)
    ax = axes(ax, 7, 1.2 + 0.3 * len(chosen))
    samples = [_floored(scores[one, key].to_numpy(), scores, key) for one in chosen]
    failures = [int(np.isinf(sample).sum()) for sample in samples]
    labels = [
        _label(one) + f" ({n} failed)" * (n > 0) for one, n in zip(chosen, failures, strict=True)
    ]
    parts = ax.boxplot(
        [sample[np.isfinite(sample)] for sample in samples],
        orientation="horizontal",
        tick_labels=labels,
        widths=0.6,
        patch_artist=True,
        medianprops={"color": "black"},
        flierprops={"markersize": 3},
    )
    for box, one in zip(parts["boxes"], chosen, strict=True):
        box.set_facecolor((_style(scores, one)["color"], 0.45))
    _value_axis(ax, "x", samples, scores, key)
    ax.set_ylim(len(chosen) + 0.5, 0.5)
    return ax


def heatmap(results: Results, baseline: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Series × problems: each one's rank by mean error, or its effect against a `baseline`.

    Against a baseline, + and − mark significant wins and losses.
    """
    if baseline is None:
        table = _ranks.by_problem(results._scores, "mean").T
        marks = table.map("{:.0f}".format)
        limits, meaning = (len(table), 1), "rank by mean error (1 is best)"
    else:
        compared = results.compare(baseline)
        table = summary.side_by_side(compared, "effect").T
        marks = (
            summary.side_by_side(compared, "outcome")
            .T.map({"win": "+", "loss": "−"}.get)
            .fillna("")
        )
        limits, meaning = (
            (0, 1),
            f"chance of beating {_label(results._scores.find_series(baseline))}",
        )
    ax = axes(ax, 4 + 0.3 * table.shape[1], 2 + 0.3 * len(table))
    colours = "RdBu" if limits[0] < limits[1] else "RdBu_r"
    image = ax.imshow(table, cmap=colours, vmin=min(limits), vmax=max(limits), aspect="auto")
    shades = (table.to_numpy(float) - min(limits)) / np.ptp(limits)
    for (row, column), mark in np.ndenumerate(marks.to_numpy()):
        dark = abs(shades[row, column] - 0.5) > 0.3
        ax.text(
            column,
            row,
            mark,
            ha="center",
            va="center",
            fontsize=8,
            color="white" if dark else "black",
        )
    ax.set_xticks(
        range(table.shape[1]),
        map(plain, table.columns),
        rotation=60,
        ha="right",
        rotation_mode="anchor",
    )
    ax.set_yticks(range(len(table)), map(plain, table.index))
    ax.figure.colorbar(image, ax=ax, label=meaning, pad=0.02)
    return ax


def critical_difference(results: Results, alpha: float = 0.05, *, ax: Axes | None = None) -> Axes:
    """Demšar's diagram: mean ranks, with a bar over series that Nemenyi's test cannot separate."""
    table = results.ranks(alpha=alpha)
    ranks, critical = table["mean_rank"].to_numpy(), table["critical_difference"].iloc[0]
    p = table["friedman_p"].iloc[0]
    count, half = len(ranks), (len(ranks) + 1) // 2
    reach = np.searchsorted(ranks, ranks + critical, side="right") - 1
    groups = [(i, j) for i, j in enumerate(reach) if j > i and (i == 0 or j > reach[i - 1])]
    first_label = 1 + 0.4 * len(groups)
    ax = axes(ax, 9, 1.2 + 0.28 * (first_label + half))
    for row, (i, j) in enumerate(groups):
        ax.plot(
            [ranks[i], ranks[j]],
            [0.6 + 0.4 * row] * 2,
            color="black",
            linewidth=3.5,
            zorder=3,
            clip_on=False,
        )
    for position, (rank, label) in enumerate(zip(ranks, summary.series_labels(table), strict=True)):
        left = position < half
        edge, level = (
            (1, first_label + position) if left else (count, first_label + count - 1 - position)
        )
        ax.plot([rank, rank, edge], [0, level, level], color="grey", linewidth=0.9, clip_on=False)
        offset: dict[str, Any] = {"xytext": (-4 if left else 4, 0), "textcoords": "offset points"}
        ax.annotate(
            plain(f"{label} ({rank:.2f})"),
            (edge, level),
            ha="right" if left else "left",
            va="center",
            **offset,
        )
    ax.set(xlim=(1, count), ylim=(first_label + half - 0.5, 0), yticks=[])
    ax.set_xticks(range(1, count + 1, -(-count // 15)))
    ax.xaxis.tick_top()
    ax.spines[["left", "right", "bottom"]].set_visible(False)
    ax.set_title(f"Mean rank; critical difference {critical:.2f}, Friedman p = {p:.2g}")
    return ax
