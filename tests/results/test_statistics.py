import numpy as np
import pytest
from scipy import stats

from chaosjax.results._statistics import significance
from tests.helpers import planted

NAN = float("nan")


def pair(sample, base, **options):
    return planted({("base", "none", "p"): base, ("own", "none", "p"): sample}, **options)


def test_summary_by_hand():
    row = planted({("a", "none", "p"): [100, 101, 105, NAN]}, optimum=100).summary().iloc[0]
    assert row["measure":].tolist() == pytest.approx(["error", 4, 1, 0, 5, 2, 1, 7**0.5, 0.25])


def test_summary_of_maximized_huge_and_single_values():
    results = planted(
        {("a", "none", "p"): [1e308, 1.5e308], ("a", "none", "q"): [3]}, optimum=None, maximize=True
    )
    huge, single = (row for _, row in results.summary().iterrows())
    assert huge["best":"std"].tolist() == pytest.approx(
        [1.5e308, 1e308, 1.25e308, 1.25e308, 0.5e308 / 2**0.5]
    )
    assert np.isnan([single["std"], single["success_rate"]]).all()


def test_success_by_position():
    results = planted({("a", "none", "p"): [1.0]})
    problem = results._manifest["problems"]["p (dim 1)"]
    for distance, rate in ((0.0447, 1), (0.0448, 0)):  # the square root of 0.002 lies between
        problem |= {"bounds": [[-10, 10]], "minimizer": [distance]}
        assert results.summary(success="position")["success_rate"][0] == rate


def test_the_display_escapes_labels():
    results = planted({("<b>x</b>", "none", "<i>"): [1.0]})
    assert "<b>x" not in results._repr_html_()
    assert "<b>x</b>" in repr(results)


@pytest.mark.parametrize(
    ("test", "oracle"), [("rank_sum", stats.mannwhitneyu), ("signed-rank", stats.wilcoxon)]
)
def test_compare_agrees_with_scipy(test, oracle):
    rng = np.random.default_rng(0)
    base, sample = 2 + rng.random(30), 1.7 + rng.random(30)
    row = pair(sample, base).compare("base", test).iloc[0]
    assert row["p"] == pytest.approx(oracle(sample, base).pvalue)
    assert row["effect"] == pytest.approx(np.mean(sample[:, None] < base))
    assert (row["outcome"], row["note"]) == ("win", "")
    assert (
        pair(sample, base, optimum=None, maximize=True).compare("base", test)["outcome"][0]
        == "loss"
    )


def test_holm_by_hand():
    assert significance.holm([0.04, 0.01, 0.03, 0.5]) == pytest.approx([0.09, 0.04, 0.09, 0.5])


def test_counts_are_corrected_over_the_table():
    base = np.arange(1.0, 21)
    shifts = {"p": -0.9, "q": 30, "r": 5, "s": 0}
    cells = {
        ("own", "tent", name): (base + shift) * (0.01 if shift < 0 else 1)
        for name, shift in shifts.items()
    }
    results = planted({("base", "none", name): base for name in shifts} | cells)
    assert results.compare("base")["p"][2] < 0.05 < results.compare("base")["p_holm"][2] * 2
    assert results.compare("base", alpha=0.02, per="series").loc[0, "wins":"losses"].tolist() == [
        1,
        2,
        1,
    ]


@pytest.mark.parametrize("test", ["rank_sum", "signed_rank"])
@pytest.mark.parametrize(
    ("sample", "base", "outcome", "note"),
    [
        ([1, 2, 3] * 4, [1, 2, 3] * 4, "tie", "identical results"),
        ([1e-9] * 12, [9e-9] * 12, "tie", "identical results"),
        ([1], [2], "tie", "too few runs to show a difference"),
        ([0] * 3, [1] * 3, "tie", "too few runs to show a difference"),
        ([NAN] * 12, range(1, 13), "loss", "12 failed runs rank last"),
        ([NAN] * 12, [NAN] * 12, "tie", "identical results; 24 failed runs rank last"),
        ([0] * 12, [1] * 12, "win", ""),
    ],
)
def test_awkward_cells(test, sample, base, outcome, note):
    row = pair(sample, base).compare("base", test).iloc[0]
    assert (row["outcome"], row["note"]) == (outcome, note)
    assert 0 < row["p"] <= 1


def test_unequal_budgets_are_flagged():
    results = pair([1] * 9, [2] * 9, evals={"own": 4000})
    assert results.compare("base")["note"][0] == "unequal budgets"
    assert "unequal budgets" in results.ranks()["note"][0]


def test_baselines_are_found_or_refused():
    results = planted({("a", "none", "p"): [1], ("b", "tent", "p"): [1], ("b", "sine", "p"): [1]})
    assert results.compare(("b", "tent")).equals(results.compare("B/Tent"))
    with pytest.raises(ValueError, match="any series of: b/tent, b/sine"):
        results.compare("b")
    with pytest.raises(ValueError, match="unknown series 'c'"):
        results.compare("c")
    with pytest.raises(ValueError, match="no other series"):
        planted({("a", "none", "p"): [1]}).compare("a")


def test_friedman_agrees_with_scipy_despite_ties():
    values = np.random.default_rng(0).integers(1, 5, (4, 14)) + np.array([[0], [0], [1], [3]])
    results = planted({(f"a{i}", "none", f"p{j}"): [v] for (i, j), v in np.ndenumerate(values)})
    ranks, oracle = results.ranks(), stats.friedmanchisquare(*values)
    assert ranks["mean_rank"].tolist() == pytest.approx(
        sorted(stats.rankdata(values, axis=0).mean(axis=1))
    )
    assert ranks.loc[0, ["friedman_statistic", "friedman_p"]].tolist() == pytest.approx(
        list(oracle)
    )
    assert ranks["critical_difference"][0] == pytest.approx(1.25, abs=0.005)  # Demšar's example
    assert ranks["p_holm"].iloc[-1] == pytest.approx(
        6 * 2 * stats.norm.sf(np.ptp(ranks["mean_rank"]) / np.sqrt(20 / 84))
    )
    pairs = results.ranks(pairwise=True)
    assert (pairs["differ"] == (pairs["rank_difference"] > 1.2535)).all()


def test_fewer_failures_rank_first():
    cells = {"all": [NAN, NAN], "one": [0.1, NAN], "none": [100, 100]}
    ranks = planted({(name, "none", "p"): values for name, values in cells.items()}).ranks()
    assert ranks["algorithm"].tolist() == ["none", "one", "all"]
    assert "failed runs" in ranks["note"][0]


def test_success_means_the_target_unless_a_tolerance_is_given():
    results = planted({("a", "none", "p"): [1e-3]})
    results._manifest["problems"]["p (dim 1)"]["target"] = 1e-2
    results._rows = results._rows.set_column(8, "status", [["target"]])
    assert [results.summary(success=s)["success_rate"][0] for s in (None, 1e-8)] == [1, 0]


def test_friedman_with_two_identical_series():
    ranks = pair([1, 2], [2, 1]).ranks()
    assert (ranks["mean_rank"].tolist(), ranks["friedman_p"][0]) == ([1.5, 1.5], 1)
    assert "only 1 problems" in ranks["note"][0]


def test_evaluations_to_a_target():
    results = planted({("a", "none", "p"): [0, 1.5, 5, NAN]})  # each curve: best + 9, + 1, + 0
    assert results.to_target(2).loc[0, "success_rate":].tolist() == [0.5, 750, 3500 / 2]
    assert results.to_target(value=-1).loc[0, "success_rate":].tolist() == pytest.approx(
        [0, NAN, np.inf], nan_ok=True
    )
    with pytest.raises(ValueError, match="value="):
        planted({("a", "none", "p"): [1]}, optimum=None).to_target()


@pytest.mark.parametrize("seed", range(20))
def test_rank_sums_agree_with_scipy_at_any_size_and_with_ties(seed):
    rng = np.random.default_rng(seed)
    sample, base = (np.round(rng.normal(3, size=rng.integers(6, 40)), seed % 3) for _ in range(2))
    row = pair(sample, base, optimum=None).compare("base").iloc[0]
    oracle = stats.mannwhitneyu(base, sample)
    assert row["p"] == pytest.approx(oracle.pvalue)
    assert row["effect"] == pytest.approx(oracle.statistic / (len(sample) * len(base)))


@pytest.mark.parametrize(
    ("shift", "spread", "runs"), [(0, 1, 30), (1, 1, 5), (0.3, 5, 30), (4, 1, 10)]
)
def test_intervals_cover_the_true_effect(shift, spread, runs):
    rng = np.random.default_rng(0)
    duels = [
        [significance.Duel.of(rng.normal(-shift, spread, runs), rng.normal(size=runs))]
        for _ in range(1000)
    ]
    _, low, high = significance.intervals(duels, 0.05).T
    truth = stats.norm.cdf(shift / np.hypot(1, spread))
    assert 0.935 <= np.mean((low <= truth) & (truth <= high)) < 0.995


@pytest.mark.parametrize(("problems", "outcome"), [(273, "win"), (274, "tie")])
def test_too_few_runs_for_the_correction_are_reported(problems, outcome):
    samples = {"base": 20 + np.arange(10), "own": 1 + np.arange(10)}
    results = planted(
        {(a, "none", f"p{i}"): v for a, v in samples.items() for i in range(problems)}
    )
    assert set(results.compare("base")["outcome"]) == {outcome}
    assert results.compare("base", per="series")["enough_runs"][0] == (outcome == "win")
    uncorrected = results.compare("base", per="series", correction="none")
    assert uncorrected.loc[0, ["wins", "enough_runs"]].tolist() == [problems, True]


def test_the_floor_can_be_set():
    results = pair(1e-60 * np.arange(1, 13), 1e-41 * np.arange(1, 13))
    outcomes = [results.compare("base", tolerance=t)["outcome"][0] for t in (None, 0, 1e-50, 1e-30)]
    assert outcomes == ["tie", "win", "win", "tie"]
    assert results.table("best").to_numpy().tolist() == [[0, 0]]
    assert results.table("best", tolerance=0).to_numpy().tolist() == [[1e-41, 1e-60]]
    assert results.ranks(tolerance=0)["algorithm"][0] == "own"
    unknown = pair([1.0] * 12, [1.001] * 12, optimum=None)
    assert [unknown.compare("base", tolerance=t)["outcome"][0] for t in (None, 0.01)] == [
        "win",
        "tie",
    ]
    with pytest.raises(ValueError, match="tolerance must be at least 0"):
        results.verdict(tolerance=-1)
    with pytest.raises(ValueError, match="unknown correction"):
        results.compare("base", correction="fdr")


def test_the_last_bits_of_a_local_optimum_decide_nothing():
    level = 2615.2441021855657
    results = pair([level] * 20, [np.nextafter(level, np.inf)] * 20, optimum=2300)
    assert results.compare("base")["outcome"][0] == "tie"
    assert pair([level] * 20, [level + 1e-8] * 20, optimum=2300).compare("base")["effect"][0] == 1


def test_the_table_with_marks_totals_and_ranks():
    low = np.arange(1.0, 13)
    cells = {("base", "none", name): 20 + low for name in "pqr"}
    cells |= {("own", "none", "p"): low, ("own", "none", "q"): 20.5 + low}
    table = planted(cells | {("own", "none", "r"): 40 + low}).table("mean", baseline="base")
    assert table["own"].tolist() == [6.5, "+", 27, "=", 46.5, "−", "1/1/1", pytest.approx(5 / 3), 2]
    assert table["base"]["all"].tolist() == ["", pytest.approx(4 / 3), 1]
