"""Exported tables, figures and the report."""

import csv
import io
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.figure import Figure

import chaosjax as cj
from tests.helpers import planted

HOSTILE = "=1+$a_{$ <script>|50% & \\b"


@pytest.fixture
def results():
    cells = {("_base", "none", "p"): [3, 4, 8], (HOSTILE, "circle", "p"): [1e-12, 2, 4e5]}
    return planted(
        cells | {("_base", "none", "[q]"): [1, 2, 3], (HOSTILE, "circle", "[q]"): [np.nan] * 3}
    )


@pytest.fixture
def ax():
    return Figure().subplots()


def test_latex(results, tmp_path):
    cj.export(results.table("median", "best"), tmp_path / "t.tex")
    lines = (tmp_path / "t.tex").read_text().splitlines()
    assert lines[:2] == [r"\begin{tabular}{llrr}", r"\toprule"]
    assert (
        r"\_base & =1+\$a\_\{\$ \textless{}script\textgreater{}\textbar{}50\% \& \textbackslash{}b"
        in lines[2]
    )
    assert lines[4:8] == [
        r"p & median & $4$ & {\boldmath $2$} \\",
        r"p & best & $3$ & {\boldmath $0$} \\",
        r"p & failed & {\boldmath $0$} & {\boldmath $0$} \\",
        r"{[}q{]} & median & {\boldmath $2$} & -- \\",
    ]


def test_markdown_bolds_the_highest_when_maximizing():
    results = planted(
        {("a|b", "none", "p"): [1, 3], ("c", "none", "p"): [4, 8]}, optimum=None, maximize=True
    )
    assert cj.export(results.table(), format="markdown").splitlines() == [
        r"| problem | statistic | a\|b | c |",
        "| :-- | :-- | --: | --: |",
        "| p | mean | 2 | **6** |",
        "| p | std | **1.414** | 2.828 |",
    ]


def test_a_series_is_not_best_for_having_failed_and_edited_tables_export():
    table = planted({("a", "none", "p"): [1, np.nan], ("b", "none", "p"): [2e-5, 4e5]}).table(
        "worst"
    )
    assert "| p | worst | 1 | **4e+05** |" in cj.export(table.assign(note="x"), format="markdown")
    assert r"4\times10^{5}" in cj.export(table.T, format="latex")
    assert "**" not in cj.export(table.reset_index(), format="markdown")


def test_csv_keeps_numbers_whole_and_labels_inert(results):
    rows = list(
        csv.DictReader(io.StringIO(cj.export(results.runs.assign(best=-1 / 3), format="csv")))
    )
    assert rows[-1]["algorithm"] == f"'{HOSTILE}"
    assert float(rows[0]["best"]) == -1 / 3
    assert f"'{HOSTILE}" in cj.export(results.table(), format="csv")


def test_export_needs_a_format(results):
    with pytest.raises(ValueError, match="give a format"):
        cj.export(results.table(), "table.xlsx")


def test_convergence_draws_medians_against_evaluations(results, ax):
    assert cj.plots.convergence(results, "p", ax=ax) is ax
    assert ax.lines[0].get_xydata().tolist() == [[100, 13], [500, 5], [1000, 4]]
    assert ax.get_legend().get_texts()[0].get_text() == "_base"
    ax.figure.savefig(io.BytesIO())  # it would fail if the label were read as mathematics


def test_boxes_count_failed_runs(results, ax):
    cj.plots.boxes(results, "[q]", ax=ax)
    assert ax.get_yticklabels()[1].get_text().endswith("(3 failed)")
    with pytest.raises(ValueError, match="name one problem"):
        cj.plots.boxes(results)


def test_heatmap_shows_ranks_or_effects(results):
    ranks, effects = (
        cj.plots.heatmap(results, b, ax=Figure().subplots()).images[0].get_array()
        for b in (None, "_base")
    )
    assert ranks.tolist() == [[1, 1], [2, 2]]
    assert effects[0].tolist() == pytest.approx([2 / 3, 0])


def test_critical_difference_joins_what_the_test_cannot_separate(ax):
    cells = {
        (name, "none", f"p{i}"): [rank] for rank, name in enumerate("abcd", 1) for i in range(10)
    }
    cj.plots.critical_difference(planted(cells), ax=ax)  # the critical difference is 1.48
    bars = [list(line.get_xdata()) for line in ax.lines if line.get_linewidth() > 3]
    assert bars == [[1, 2], [2, 3], [3, 4]]


def test_swarm_shows_every_evaluated_point(ax):
    problem = cj.problems.get("six_hump_camel")
    cj.plots.swarm(problem, "pso", iterations=9, ax=ax)
    assert len(ax.collections[-1].get_offsets()) == 300
    assert (np.diff([problem(x) for x in ax.lines[0].get_xydata()]) < 0).all()


def test_map_diagrams(ax):
    cj.plots.bifurcation("logistic", "a", [2.5], ax=ax)
    cj.plots.lyapunov("logistic", "a", [2.5], ax=ax)
    assert ax.lines[0].get_ydata() == pytest.approx(0.6)
    assert ax.lines[-1].get_ydata() == pytest.approx(np.log(0.5))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text.append(data.strip())


def test_the_report_is_self_contained_with_the_verdict_first(results, tmp_path):
    page = Page(cj.plots.report(results, tmp_path / "report.html"))
    assert "script" not in page.tags
    assert len(page.links) == 4
    assert all(link.startswith("data:image/png") for link in page.links)
    assert page.text.index("Verdict") < page.text.index(HOSTILE) < page.text.index("Results")
    assert "The map circle is not chaotic at its parameters." in page.text


def test_the_report_of_one_run_says_what_it_cannot_do(tmp_path):
    page = Page(cj.plots.report(planted({("a", "none", "p"): [1]}), tmp_path / "report.html"))
    assert sum(text.startswith("Not available") for text in page.text) == 4


@pytest.mark.parametrize("wrap", [lambda f: f, cj.host], ids=["jax", "host"])
def test_a_swarm_is_drawn_again_and_for_a_named_noisy_problem(wrap):
    objective = wrap(lambda p, key: p["a"] ** 2 + p["b"])
    problem = cj.Problem(objective, {"a": (-1, 1), "b": (0, 1)}, noisy=True)
    for _ in range(2):
        ax = cj.plots.swarm(problem, "random_search", iterations=1)
        assert (len(ax.collections[-1].get_offsets()), ax.get_xlabel()) == (100, "a")
