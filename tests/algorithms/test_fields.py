"""Which fields of a user's algorithm are leaves."""

import math
import sys
from typing import Annotated, Final, NewType, Optional, Union

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import chaosjax as cj
from chaosjax.engine._sweep.record import _definition
from tests.helpers import bowl, quiet_sweep, small

pytestmark = pytest.mark.usefixtures("quick_compiles")

Rate = Optional[float]  # noqa: UP045
FLOATS = [
    *(float, float | None, None | float, Rate, Union[None, float], Final[float]),  # noqa: UP007
    *(Annotated[float, "rate"], Annotated[Rate, 1], Optional["float"], NewType("Gain", float)),
    *(np.floating, np.float32, np.float64 | None, jnp.float32, float | jax.Array),
    *("float", "None|float", "Optional[float]", "typing.Optional[float]", "Rate", "'np.floating'"),
]
OTHERS = [int, int | float, float | str, tuple[float, float], "list[float]", object, jnp.int32]


def annotated(annotation):
    namespace = {"__annotations__": {"a": annotation}, "a": 0.5, "__module__": __name__}
    return type("Mine", (cj.Algorithm,), namespace)


class Shrinks(cj.Algorithm):
    digits: Rate = None

    def init(self, run):
        run.evaluate(run.start(4))

    def step(self, state, run):
        spread = 1 if self.digits is None else 10**-self.digits
        run.evaluate(run.best.x + spread * run.normal((4, run.dim)))


@pytest.mark.parametrize("annotation", FLOATS, ids=str)
def test_any_spelling_of_a_float_is_a_leaf(annotation):
    assert jax.tree.leaves(annotated(annotation)(a=2.0)) == [2.0]


@pytest.mark.parametrize("annotation", OTHERS, ids=str)
def test_other_annotations_are_static(annotation):
    assert jax.tree.leaves(annotated(annotation)(a=2.0)) == []


def test_aliases_of_a_function_or_class_and_inherited_fields():
    Local = float | None

    class Mine(Shrinks):
        Inner = float
        a: "Local" = 1.0
        b: "Inner" = 2.0

    assert jax.tree.leaves(Mine(digits=3)) == [3.0, 1.0, 2.0]


@pytest.mark.skipif(sys.version_info < (3, 12), reason="needs the type statement")
def test_type_statements():
    names = {}
    exec("type Plain = float\ntype Maybe[T] = T | None", names)
    for alias in (names["Plain"], names["Maybe"][float]):
        assert jax.tree.leaves(annotated(alias)()) == [0.5]


def test_an_annotation_that_cannot_be_resolved_is_told():
    with pytest.warns(UserWarning, match="a of Mine is static.*Unknown"):
        annotated("Unknown")


@pytest.mark.parametrize(
    ("value", "shown", "stored"),
    [
        (2, "2", 2),
        (10**17, "100000000000000000", 10**17),
        (math.inf, "inf", math.inf),
        (np.float32(0.1), "0.1", "ac360f6a1afca816"),
    ],
)
def test_labels_and_stored_definitions_hold_the_value_as_given(value, shown, stored):
    algorithm = Shrinks(digits=value)
    assert algorithm.label == f"shrinks(digits={shown})"
    assert _definition(algorithm)["parameters"] == {"digits": stored}
    assert [type(leaf) for leaf in jax.tree.leaves(algorithm)] == [float]


@pytest.mark.slow
def test_such_a_field_can_be_batched_and_driven():
    def fit(algorithm):
        return small(bowl, algorithm=algorithm, max_evals=40).fun

    both = jax.tree.map(lambda *values: jnp.array(values), Shrinks(digits=1), Shrinks(digits=2))
    batched = jax.vmap(fit, (jax.tree.map(lambda _: 0, both),))(both)
    assert batched[1] == pytest.approx(fit(Shrinks(digits=np.int64(2))))
    assert cj.chaotic(Shrinks(), "digits", low=0, high=1).default_map


@pytest.mark.slow
def test_a_sweep_over_values_and_none():
    algorithms = [Shrinks(), Shrinks(digits=1), Shrinks(digits=1.5)]
    runs = quiet_sweep(algorithms, problems=cj.problems.get("sphere", 2), runs=1, iterations=5).runs
    assert runs["best"].nunique() == 3
