"""What compiles again, and what does not. A reused program must give a new one's bits."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import chaosjax as cj
from chaosjax._xla import compiler, disk
from tests.helpers import assert_same_rows, bowl, quiet_sweep

pytestmark = pytest.mark.usefixtures("quick_compiles")

BOX = [(-5, 5)] * 3


def study(algorithms=("csbo", "de"), centre=1.0, **options):
    """New objects each time, as when a notebook's cell is run again."""
    mine = cj.Problem(lambda x, c: bowl(x, c), BOX, "mine", args=(np.full(3, centre),))
    given = {"chaos": ["tent", "uniform"], "runs": 3, "max_evals": 500, "problems": mine}
    return quiet_sweep(list(algorithms), **given | options)


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"seed": 5},
        {"max_evals": 1234},
        {"max_evals": None, "iterations": 7},
        {"runs": 41},
        {"centre": -2.0},
        {"algorithms": ["csbo(mutation_rate=0.2)", "de(weight=0.9)"]},
        {"algorithms": ["de(weight=0.3)", "de(weight=0.4)", "de(weight=0.6)"]},
    ],
    ids=lambda change: " ".join(change) or "nothing",
)
def test_new_values_compile_nothing(change, compiles, monkeypatch):
    monkeypatch.setenv(disk.VARIABLE, "off")
    first = study()
    compiles.clear()
    second = study(**change)
    assert compiles == []
    assert first.runs.equals(second.runs) == (not change)


def test_a_program_made_for_other_values_gives_the_bits_of_a_new_one(cache, monkeypatch, compiles):
    monkeypatch.setenv(disk.VARIABLE, "off")
    other = {"algorithms": ["de(weight=0.9)"], "centre": 2.0, "seed": 3, "max_evals": 830}
    study(["de"])
    reused = study(**other)
    compiler.forget()
    assert_same_rows(reused, study(**other))
    assert compiles.count("jit(sweep)") == 2
    assert set(reused.runs["evals"]) == {800}


def test_only_a_new_algorithm_or_shape_compiles(cache, compiles):
    study(["de", "lshade"], max_evals=1000)
    compiles.clear()
    study(["pso", "lshade", "de"], max_evals=1000)
    assert compiles == ["jit(sweep)"]
    study(["pso", "lshade", "de"], max_evals=1500)  # L-SHADE starts with 30 members, not 20
    assert compiles == ["jit(sweep)"] * 2


def test_a_users_algorithm_and_map_are_known_by_what_they_compute(cache, compiles):
    def cell():
        class Mine(cj.Algorithm):
            default_map = "tent"

            def init(self, run):
                return run.lanes(run.dim)

            def step(self, lanes, run):
                run.evaluate(run.low + run.width * lanes.value)
                return run.advance(lanes)

        return study([Mine()], chaos=cj.maps.Map(lambda x: 3.99 * x * (1 - x), name="mine"))

    first = cell()
    compiles.clear()
    assert_same_rows(cell(), first)
    assert "jit(sweep)" not in compiles


def test_minimize_takes_another_budget_and_a_batch_again(cache, compiles):
    def fits(centres, budget):
        solve = lambda c: cj.minimize(bowl, BOX, "de", args=(c,), max_evals=budget)  # noqa: E731
        return solve(centres[0]), jax.vmap(solve)(centres)

    fits(np.array([1.0, 2.0]), 500)
    compiles.clear()
    one, batch = fits(np.array([-1.0, 3.0]), 6000)
    assert compiles == []
    assert one.nfev == 6000
    np.testing.assert_allclose(batch.x, [[-1] * 3, [3] * 3], atol=1e-2)


def test_a_host_program_serves_again_after_its_function_failed(cache, compiles):
    broken = [True]

    def simulator(x):
        if broken[0]:
            raise KeyError("no licence")
        return np.sum((x - 1) ** 2)

    def attempt():
        return study(["de"], problems=cj.Problem(cj.host(simulator), BOX), max_evals=3000)

    with pytest.raises(KeyError, match="no licence"):
        attempt()
    broken[0] = False
    compiles.clear()
    assert attempt().runs["best"].max() < 1e-3
    assert compiles == []
    assert not list(cache.iterdir())


def test_memory_holds_a_bounded_number_of_programs(cache, monkeypatch):
    algorithms = [f"random_search(population={n})" for n in (3, 4, 5)]
    whole = study(algorithms)
    compiler.forget()
    monkeypatch.setattr(compiler, "MOST_KEPT", 2)
    assert_same_rows(study(algorithms), whole)
    assert len(compiler._kept) == 2


def test_the_caches_leave_other_ways_of_calling_alone():
    def best(centre, seed=0):
        return cj.minimize(bowl, BOX, "de", args=(centre,), seed=seed, max_evals=500).x[0]

    with jax.disable_jit():
        assert (eager := float(best(2.0))) == pytest.approx(2, abs=0.5)
    assert best(jax.device_put(2.0, jax.devices()[0])) == pytest.approx(eager, rel=1e-4)
    nested = jax.vmap(jax.vmap(best, (None, 0)), (0, None))(jnp.array([1.0, -2.0]), jnp.arange(3))
    np.testing.assert_allclose(nested, [[best(c, s) for s in range(3)] for c in (1.0, -2.0)], 1e-4)
    assert len(set(nested.ravel().tolist())) == 6
