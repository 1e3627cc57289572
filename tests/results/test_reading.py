"""Other people's runs, in the forms in which they are saved."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import io, stats

import chaosjax as cj
from tests.helpers import planted

DATA = Path(__file__).parents[1] / "data"
OPTIMA = np.array([100, 200, 300])
ERRORS = np.array([[1234.5, 0.25, 7], [2500.125, 1e-9, 8.5], [990, 3.5, 0], [15e6, 2, 1.75]])
WIDE = pd.DataFrame(ERRORS, columns=["F1", "F2", "F3"])
LONG = pd.DataFrame(
    [("GWO", f + 1, 10, run + 1, ERRORS[run, f]) for f in range(3) for run in range(4)],
    columns=["Algorithm", "Function", "Dimension", "Run", "Error"],
)
CEC = {"suite": "cec2014", "dim": 10}


def assert_is_the_sample(results):
    runs = results.runs
    assert runs["problem"].tolist() == [f"cec2014_f{f}" for f in (1, 2, 3) for _ in range(4)]
    assert (set(runs["algorithm"]), set(runs["dim"])) == ({"GWO"}, {10})
    assert runs["error"].tolist() == pytest.approx(ERRORS.T.ravel(), abs=1e-12)
    assert runs["best"].tolist() == pytest.approx((ERRORS + OPTIMA).T.ravel(), rel=1e-15)


def read(tmp_path, content, name="GWO.csv", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return cj.read_runs(tmp_path / name, **CEC | options)


LAYOUTS = {
    "long": LONG,
    "long values": LONG.drop(columns="Error").assign(best=(ERRORS + OPTIMA).T.ravel()),
    "merged cells": LONG.assign(Function=LONG["Function"].astype(object).where(LONG["Run"] == 1)),
    "by function": WIDE,
    "with runs": WIDE.set_axis(["f01", "f02", "f03"], axis=1).assign(run=range(4)),
    "with statistics": pd.concat([WIDE, WIDE.agg(["mean", "std"])]).reset_index(names="Run"),
    "as MATLAB splits it": WIDE.T.set_axis([f"e_{i}" for i in (1, 2, 3, 4)], axis=1).reset_index(
        names="Fn"
    ),
    "by both": pd.concat([WIDE.add_prefix("PSO_") + 1, WIDE.add_prefix("GWO_")], axis=1),
    "by algorithm": LONG[["Function"]].assign(PSO=1.5, GWO=LONG["Error"]),
    "by run": WIDE.T.add_prefix("Run ").assign(Best=1, Mean=2).reset_index(names="Fn"),
    "by run's number": WIDE.T.set_axis([1, 2, 3, 4], axis=1).reset_index(names="Function"),
}
SAVED = {
    "plain": {},
    "index": {"index": True},
    "German": {"sep": ";", "decimal": ",", "encoding": "cp1252"},
    "quoted commas": {"decimal": ",", "encoding": "utf-8-sig", "lineterminator": "\r\n"},
    "Unicode text": {"sep": "\t", "encoding": "utf-16", "lineterminator": "\r"},
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("title", ["", "Résultats of 4 runs, 2026\n\n"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_text_files(layout, title, saved, tmp_path):
    options = {"index": False, "encoding": "utf-8"} | SAVED[saved]
    text = title + LAYOUTS[layout].to_csv(**options | {"encoding": None})
    assert_is_the_sample(read(tmp_path, text.encode(options["encoding"]), algorithm="GWO"))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_frames_and_workbooks(layout, tmp_path):
    assert_is_the_sample(cj.read_runs(LAYOUTS[layout], "GWO", **CEC))
    LAYOUTS[layout].to_excel(tmp_path / "x.xlsx", index=False, startrow=2, startcol=1)
    assert_is_the_sample(cj.read_runs(tmp_path / "x.xlsx", "GWO", **CEC))


def test_an_old_workbook():
    assert_is_the_sample(cj.read_runs(DATA / "GWO.xls", **CEC))


@pytest.mark.parametrize(
    "text",
    [
        WIDE.to_string(index=False, float_format="{:.10g}".format),
        WIDE.to_string(float_format="{:.10E}".format),
        "# made with NumPy\n# " + WIDE.to_csv(sep=" ", index=False),
        WIDE.to_csv(sep=" ", decimal=",", index=False),
        "Run,GWO,,,PSO,,\n" + pd.concat([WIDE, WIDE + 1], axis=1).to_csv(),
        "sep=;\n" + WIDE.to_csv(sep=";", index=False) + ";;\nSource: our runs;;\n",
        WIDE.map("{:,.9f}".format).to_csv(index=False),
        WIDE[:2].to_csv(index=False) + WIDE[2:].to_csv(index=False),
    ],
)
def test_text_as_programs_print_it(text, tmp_path):
    assert_is_the_sample(read(tmp_path, text, "GWO.txt", algorithm="GWO"))


def test_sheets_and_files_are_named_for_what_they_hold(tmp_path):
    with pd.ExcelWriter(tmp_path / "all.xlsx") as book:
        for name, table in {"GWO_D10": WIDE, "GWO 30D": WIDE + 1, "PSO_D10": WIDE + 2}.items():
            table.to_excel(book, sheet_name=name, index=False)
    every = cj.read_runs(tmp_path / "all.xlsx", suite="cec2014")
    assert len(every.summary()) == 9
    assert_is_the_sample(every.select("GWO", dims=10))
    assert_is_the_sample(cj.read_runs(tmp_path / "all.xlsx", "GWO", **CEC))
    for name in WIDE:
        np.savetxt(tmp_path / f"GWO_{name}.txt", WIDE[name])
    assert_is_the_sample(cj.read_runs(tmp_path / "GWO_*.txt", **CEC))


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ({"results": ERRORS, "dim": 10}, {"problem": [1, 2, 3]}),
        ({"results": ERRORS.T}, {"problem": [1, 2, 3]}),
        ({"a": ERRORS.T, "b": ERRORS}, {"problem": [1, 2, 3], "columns": "runs", "sheet": "a"}),
        (WIDE.to_dict("list"), {}),
        ({"all": WIDE.to_dict("list"), "Convergence_curve": np.arange(9)}, {}),
        ({"GWO": WIDE.to_dict("list"), "PSO": (WIDE + 1).to_dict("list")}, {}),
        ({"cells": np.array([list(WIDE), *ERRORS.tolist()], object)}, {}),
    ],
)
def test_matlab_files(variables, options, tmp_path):
    io.savemat(tmp_path / "x.mat", variables)
    assert_is_the_sample(cj.read_runs(tmp_path / "x.mat", "GWO", **CEC, **options))


@pytest.mark.parametrize("turned", [False, True])
def test_the_competitions_files(turned, tmp_path):
    for f in range(3):
        matrix = ERRORS[:, f] + np.arange(14)[::-1, None]
        np.savetxt(tmp_path / f"GWO_{f + 1}_10.txt", matrix.T if turned else matrix)
    results = cj.read_runs(tmp_path, suite="cec2014")
    assert_is_the_sample(results)
    assert results.curves["evals"][:5].tolist() == [1000, 2000, 3000, 5000, 10_000]
    assert results.to_target(8).loc[2, ["success_rate", "median_evals"]].tolist() == [0.75, 40_000]


def test_the_last_row_of_2022_counts_evaluations(tmp_path):
    errors = np.maximum(np.logspace(3, -12, 16), 1e-8)
    np.savetxt(tmp_path / "EA_1_10.txt", np.c_[[*errors, 31_000], [*errors + 5, 200_000]])
    results = cj.read_runs(tmp_path, suite="cec2022")
    assert results.runs[["evals", "status"]].to_numpy().tolist() == [
        [31_000, "target"],
        [2e5, "ok"],
    ]
    assert results.curves["evals"][:3].tolist() == [200, 316, 502]
    assert results.table("best").iloc[0, 0] == 0


def test_values_and_errors_are_never_guessed(tmp_path):
    values = (WIDE + OPTIMA).to_csv(index=False)
    with pytest.raises(ValueError, match="could be either; give holds="):
        read(tmp_path, values)
    assert_is_the_sample(read(tmp_path, values, holds="values"))
    assert read(tmp_path, values, holds="errors").runs["best"][0] == 1434.5
    with pytest.raises(ValueError, match=r"cannot hold values.*cec2014_f2, 200"):
        read(tmp_path, LONG.rename(columns={"Error": "Fitness"}).to_csv())
    mine = planted({("own", "none", "Beam"): [11, 12]}, optimum=10)
    theirs = pd.DataFrame({"beam": [13.0, 14.0]})
    with pytest.raises(ValueError, match="could be either"):
        cj.combine(mine, cj.read_runs(theirs, "GWO", dim=1))
    for holds, errors in (("values", [3, 4]), ("errors", [13, 14])):
        both = cj.combine(cj.read_runs(theirs, "GWO", dim=1, holds=holds), mine)
        assert both.runs["error"].tolist() == [*errors, 1, 2]
        assert set(both.runs["problem"]) == {"Beam"}


def test_gaps_and_failures(tmp_path):
    assert len(read(tmp_path, "F1,F2\n1,2\n3,\n5,\n").runs) == 4
    with pytest.warns(UserWarning, match="empty cells count as no run: 1 of them.*line 3"):
        assert read(tmp_path, "F1,F2\n1,2\n3,\n5,6\n").runs["error"].tolist() == [1, 3, 5, 2, 6]
    with pytest.warns(UserWarning, match="count as failed runs: 2"):
        assert read(tmp_path, "F1,F2\n1,Inf\nNaN,4\n").summary()["failed"].tolist() == [1, 1]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "holds no numbers"),
        ("F1,F2\n1,2\n3,oops\n5,6\n", {}, "'oops' under F2, in line 3 of GWO.csv, is not a"),
        ("F1,F2\n1,2\n3,4,5\n6,7\n", {}, "line 3 of GWO.csv has 3 cells"),
        ("F1 F2\n1 2\n3\n6 7\n", {}, "line 3 of GWO.csv has 1 cells"),
        ("F1;F2\n1,234;2\n", {}, "decimals or thousands"),
        ("F1;F2\n1,5;2.5\n", {}, "decimal point, but '1,5'"),
        ("F1,F31\n1,2\n", {}, "unknown problem of cec2014"),
        ("F1,f01\n1,2\n", {}, "one run of GWO on cec2014_f1"),
        ("cec2017_f1\n1\n", {}, "the suite is given as cec2014"),
        ("F1,F2,F29\n1,2,3\n", {"suite": "cec2017"}, "from 1 to 29"),
        ("F1,F2\n1,2\n", {"dim": None}, "give dim="),
        ("F1,F2\n1,2\n", {"suite": "cec2041"}, "unknown suite"),
        ("Function,Best,Mean,Std\nF1,1,2,3\n", {}, "holds statistics"),
        ("Function,,GWO\nF1,Mean,1\n,Std,2\n", {}, "holds statistics"),
        ("1.5,2\n3,4\n", {}, "2 × 2 matrix with no headings"),
        ("Function,GWO_mean,GWO_std\nF1,1,2\n", {}, "holds statistics"),
        ("F1,F2\n1±2,3±4\n", {}, "holds statistics"),
        ("GWO on CEC2017\nF1,F3\n1,2\n", {}, "speaks of cec2017"),
        ("GWO, D = 30\nF1,F2,F3\n1,2,3\n", {}, "no runs of dimension 10, only of 30"),
        ("Iteration,GWO\n1,9\n2,5\n", {"problem": "F1"}, "holds curves by Iteration"),
        ("Run,F1,F2\n,x10^6,x10^3\n1,4.1,2\n", {}, "scales its numbers"),
        ("Function,log10(Error)\nF1,5\n", {}, "scales its numbers"),
        ("a,b\n1,2\n", {}, "cannot tell what the columns a, b"),
        ("function,run,error\n1,1,5\n1,1,6\n", {}, "in line 2 of GWO.csv, and again in line 3"),
        ("function,dim,error\n1,30,5\n", {}, "no runs of dimension 10, only of 30"),
        ("algorithm,F1\nAmélie,1\n".encode("cp1252"), {}, "save the file as UTF-8"),
        (b"PK\x03\x04 cut short", {}, "cannot be read as an Excel workbook"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM", {}, "-v7"),
    ],
)
def test_what_cannot_be_read_is_named(content, options, message, tmp_path):
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        read(tmp_path, content, **options)


def test_our_own_tables_read_back(tmp_path):
    cells = {("a", "none", "p"): [1, 2, np.nan], ("b", "tent", "p"): [4, 5, 6]}
    ours = planted(cells, optimum=None)
    for name in ("runs.csv", "runs.xlsx"):
        cj.export(ours.runs, tmp_path / name)
        pd.testing.assert_frame_equal(cj.read_runs(tmp_path / name).summary(), ours.summary())
    curves = ours.select("b").curves
    pd.testing.assert_frame_equal(cj.read_runs(curves).curves, curves)


@pytest.fixture
def beside():
    rng = np.random.default_rng(0)
    ours, rival = 10 + rng.random(20), 10.5 + rng.random(25)
    theirs = cj.read_runs(pd.DataFrame({"p": rival}), "GWO", dim=1, holds="values")
    return cj.combine(planted({("own", "none", "p"): ours}, optimum=10), theirs), ours, rival


def test_rivals_enter_every_test_that_they_can(beside, tmp_path):
    both, ours, rival = beside
    both.save(tmp_path)
    both = cj.load(tmp_path)
    row = both.compare("GWO").iloc[0]
    assert row["p"] == pytest.approx(stats.mannwhitneyu(ours, rival).pvalue)
    assert row[["outcome", "note"]].tolist() == ["win", "a budget is unknown"]
    assert both.ranks()["algorithm"].tolist() == ["own", "GWO"]
    with pytest.raises(ValueError, match="needs paired runs"):
        both.compare("GWO", "signed_rank")
    with pytest.warns(UserWarning, match="only final values were read for GWO"):
        assert both.to_target()["algorithm"].tolist() == ["own"]
    with pytest.raises(ValueError, match="needs curves"):
        cj.plots.convergence(both, series="GWO")
    assert "Only final values were read for GWO" in cj.plots.report(
        both, tmp_path / "r.html"
    ).read_text("utf-8")
    other = cj.read_runs(pd.DataFrame({"p": rival + 1}), "GWO", dim=1, holds="values")
    for attempt in (lambda: cj.combine(both, other), lambda: other.save(tmp_path)):
        with pytest.raises(ValueError, match="two different runs 0 of GWO"):
            attempt()


def test_digits_that_a_file_left_out_decide_nothing():
    theirs = cj.read_runs(pd.DataFrame({"p": [315.24] * 20}), "GWO", dim=1, holds="errors")
    for level, outcome in ((315.2441021, "tie"), (315.2451, "loss")):
        both = cj.combine(
            planted({("own", "none", "p"): [2300 + level] * 20}, optimum=2300), theirs
        )
        assert both.compare("GWO")["outcome"][0] == outcome


def test_a_rival_on_other_problems_is_pointed_out():
    with pytest.warns(UserWarning, match="GWO shares no problem"):
        cj.combine(planted({("a", "none", "p"): [1]}), cj.read_runs(WIDE, "GWO", dim=10))


@pytest.mark.parametrize(
    ("content", "runs", "message"),
    [
        ("Run,F1\n1,10.5\n2,11.5\n3,15.5\nMittelwert,12.5\n,2.6\n", 3, "up to line 5"),
        ("F1,F2\n10,20\n11,21\n15,25\n\n12,22\n2.6458,2.6458\n", 6, "up to line 6"),
        ("Function,Size,Error\n1,30,5\n1,30,6\n1,50,7\n1,50,8\n", 4, "differ in Size are pooled"),
        ("F1\n" + "\n".join(map(str, range(40, 0, -1))), 40, "one run's curve"),
        ("F1,F9\n1,\n2,\n", 2, "no runs under F9"),
    ],
)
def test_what_may_not_be_runs_is_pointed_out(content, runs, message, tmp_path):
    with pytest.warns(UserWarning, match=message):
        assert len(read(tmp_path, content).runs) == runs


def test_feasibility_and_units(tmp_path):
    text = "Problem,Value,Violation,Time (ms)\nwelded beam,1.8,0,300\nwelded beam,1.7,3.2,400\n"
    results = read(tmp_path, text, suite="engineering", dim=None)
    assert results.runs["status"].tolist() == ["ok", "infeasible"]
    assert results.timing["seconds_per_run"] == {"GWO": pytest.approx(0.35)}


def test_the_verdict_on_runs_from_elsewhere():
    levels = {"none": 10, "tent": 20, "uniform": 30}
    rows = [
        ("X", chaos, "F1", level + run / 10) for chaos, level in levels.items() for run in range(20)
    ]
    table = pd.DataFrame(rows, columns=["algorithm", "chaos", "function", "error"])
    row = cj.read_runs(table, **CEC).verdict().iloc[0]
    assert row[["plain", "vs_plain", "vs_uniform"]].tolist() == ["X", "worse", "better"]


def test_bbob_needs_its_instances():
    frame = pd.DataFrame({"f3_i2": [100.0, 90], "bbob_f1_i1": [80.0, 81]})
    runs = cj.read_runs(frame, "x", suite="bbob", dim=5, holds="values").runs
    assert runs["problem"].tolist() == ["bbob_f3_i2"] * 2 + ["bbob_f1_i1"] * 2
    assert runs["error"].tolist() == pytest.approx([22.34, 12.34, 0.52, 1.52])  # COCO's optima
    with pytest.raises(ValueError, match="f3_i1"):
        cj.read_runs(WIDE, "x", suite="bbob", dim=5, holds="errors")
