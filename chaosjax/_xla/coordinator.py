"""Notes that the processes of a `jax.distributed` job leave for each other, at its coordinator."""

from typing import Any

from chaosjax._xla import internals


def _client() -> Any:
    with internals.relying_on("its client of the coordinator"):
        return internals.private("distributed", "global_state").client


def exists() -> bool:
    """Whether there is a coordinator. Some TPU jobs have several processes, but none."""
    return _client() is not None


def post(topic: str, sender: str, note: str) -> None:
    _client().key_value_set(f"chaosjax/{topic}/{sender}", note, allow_overwrite=True)


def read(topic: str) -> dict[str, str]:
    notes = _client().key_value_dir_get(f"chaosjax/{topic}/")
    return {path.rpartition("/")[2]: note for path, note in notes}
