"""One run: a plan of phases, its inputs, and the two drivers that carry it out."""

# ruff: noqa: F401
from chaosjax.engine._run.inputs import Domain, Inputs, Kind
from chaosjax.engine._run.outcome import CURVE_LENGTH, Outcome, Packed, blank_rows
from chaosjax.engine._run.plan import Plan, make_plan
from chaosjax.engine._run.stopping import MESSAGES, Budget, Limits, Status
from chaosjax.engine._run.trace_algorithm import TracedAlgorithm
