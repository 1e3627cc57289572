"""A recording cut at its holes, so that Python can fill them between compiled pieces."""

import dataclasses
from collections.abc import Callable, Generator, Hashable, Iterator
from typing import Any, NamedTuple

import jax
from jax._src import core

from chaosjax._xla import compiler, recording
from chaosjax._xla.recording import Recording


class Hole(NamedTuple):
    tag: str
    operands: list[Any]


@dataclasses.dataclass(frozen=True)
class _Piece:
    jaxpr: Any = dataclasses.field(compare=False)
    key: Hashable


def piece(own: _Piece, *arguments: Any) -> list[Any]:
    return jax.core.eval_jaxpr(own.jaxpr, [], *arguments)


def _variables(atoms: Iterator[Any] | list[Any]) -> dict[Any, None]:
    return dict.fromkeys(atom for atom in atoms if not isinstance(atom, core.Literal))


def cut(whole: Recording) -> list[Any]:
    """Its holes, and the stretches between them that anything depends on, in order."""
    program = whole.closed.jaxpr
    wanted = _variables(program.outvars)
    parts: list[Any] = []
    steps: list[Any] = []

    def close() -> None:
        made = _variables(atom for step in steps for atom in step.outvars)
        read = _variables(atom for step in steps for atom in step.invars)
        given, kept = [v for v in read if v not in made], [v for v in made if v in wanted]
        effects = core.join_effects(*(step.effects for step in steps))
        if kept or effects:
            own = program.replace(
                constvars=[], invars=given, outvars=kept, eqns=steps[::-1], effects=effects
            )
            parts.append(_Piece(own, (whole.signature, len(parts))))
            wanted.update(dict.fromkeys(given))
        steps.clear()

    for step in reversed(program.eqns):
        if recording.is_hole(step):
            close()
            parts.append(step)
            wanted.update(_variables(step.invars))
        else:
            steps.append(step)
    close()
    return parts[::-1]


def jobs(parts: list[Any], device: Any, options: dict[str, Any]) -> list[compiler.Job]:
    def job(own: _Piece) -> compiler.Job:
        shapes = tuple(recording.shape_of(variable.aval) for variable in own.jaxpr.invars)
        return compiler.Job(piece, own, shapes, device, options, committed=False)

    return [job(part) for part in parts if isinstance(part, _Piece)]


class Cut:
    """A function that yields at each hole, and is sent its results."""

    def __init__(
        self, whole: Recording, parts: list[Any], executables: Iterator[Callable[..., Any]]
    ) -> None:
        self._program, self._returns = whole.closed.jaxpr, jax.tree.structure(whole.returns)
        constants = jax.device_put(list(whole.closed.consts))
        self._constants = dict(zip(self._program.constvars, constants, strict=True))
        self._parts = [
            (part.jaxpr, next(executables)) if isinstance(part, _Piece) else (part, None)
            for part in parts
        ]

    def __call__(self, *arguments: Any) -> Generator[Hole, Any, Any]:
        known = dict(zip(self._program.invars, jax.tree.leaves(arguments), strict=True))
        known |= self._constants

        def read(atoms: list[Any]) -> list[Any]:
            return [atom.val if isinstance(atom, core.Literal) else known[atom] for atom in atoms]

        for part, executable in self._parts:
            if executable is None:
                results = yield Hole(part.params["tag"], read(part.invars))
            else:
                results = executable(*read(part.invars))
            known.update(zip(part.outvars, results, strict=True))
        return jax.tree.unflatten(self._returns, read(self._program.outvars))
