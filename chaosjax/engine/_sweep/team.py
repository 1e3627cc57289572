"""The processes of a `jax.distributed` job, which begin and end a sweep together.

They meet at the coordinator and not in the folder, so that a folder that is not shared, a process
that has failed, or one that runs something else is an error and not an endless wait.
"""

import itertools
import json
import math
import platform
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

import pyarrow as pa

from chaosjax._fingerprint import digest
from chaosjax._origin import warn
from chaosjax._xla import coordinator
from chaosjax.engine import _termination
from chaosjax.engine._sweep.shards import Share
from chaosjax.results import _schema
from chaosjax.results._store import Store

_FIRST_POLL_SECONDS, _LAST_POLL_SECONDS = 0.02, 1.0
_LINGER_SECONDS = 2.0
_LATE_SECONDS = 120.0
_TOKEN_SECONDS = 30.0  # a name that was never looked up is in no cache
_LISTING_SECONDS = 120.0  # NFS may show a folder as it was a minute ago
_ADVICE = "give every process the same folder, on a file system that all of them mount"

_sweeps = itertools.count()  # every process makes the same calls in the same order


def _within(seconds: float, condition: Callable[[], bool]) -> bool:
    deadline, pause = time.monotonic() + seconds, _FIRST_POLL_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(pause)
        pause = min(2 * pause, _LAST_POLL_SECONDS)
    return True


class Team:
    """Without `jax.distributed`, it is one process that waits for nobody."""

    def __init__(self, share: Share) -> None:
        self._share, self._several = share, share.together and share.of > 1
        self._meets = self._several and coordinator.exists()
        self._topic = str(next(_sweeps)) if self._meets else ""
        self._name = f"process {share.number} on {platform.node()}"
        self._note: dict[str, Any] = {}
        self._notes: dict[int, dict[str, Any]] = {}

    @property
    def leads(self) -> bool:
        return not self._several or self._share.number == 0

    @property
    def linger(self) -> float:
        """How long to outlive a SIGTERM. JAX aborts the others when the coordinator ends."""
        return _LINGER_SECONDS if self._several and self.leads else 0.0

    def _say(self, **news: Any) -> None:
        if self._meets:
            self._note |= news
            coordinator.post(self._topic, str(self._share.number), json.dumps(self._note))

    def _behind(self, stage: str) -> list[int]:
        """The processes that have not got so far. If one has failed, so does this one."""
        self._notes = {
            int(k): json.loads(note) for k, note in coordinator.read(self._topic).items()
        }
        for note in self._notes.values():
            if "failure" in note:
                self._meets = False  # they all know already
                raise (ValueError if note["refusal"] else RuntimeError)(note["failure"])
        notes = [self._notes.get(number, {}) for number in range(self._share.of)]
        return [number for number, note in enumerate(notes) if not {stage, "left"} & note.keys()]

    def _meet(self, stage: str) -> None:
        if self._meets:
            self._say(**{stage: True})
            _within(math.inf, lambda: not self._behind(stage))

    @contextmanager
    def telling_of_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            failure = f"{self._name} stopped: {str(error) or type(error).__name__}"
            with suppress(Exception):  # the coordinator may be gone
                self._say(failure=failure, refusal=isinstance(error, ValueError))
            raise

    def begin(self, store: Store, manifest: _schema.Manifest, finished: bool) -> None:
        """Check that all have the same request, and see the same folder."""
        if not self._meets:
            return
        request = digest(json.dumps([manifest["settings"], manifest["requests"]]))
        if finished:  # so it needs nothing from the others, and may be called alone
            self._say(request=request, left=True)
            self._meets = False
            return
        with ExitStack() as cleanup:
            if self.leads:
                token = store.folder / f".{uuid.uuid4().hex}.shared"
                token.touch()
                cleanup.callback(token.unlink, missing_ok=True)
                self._note["token"] = token.name
            self._say(request=request)
            if not _within(_LATE_SECONDS, lambda: not self._behind("request")):
                warn(
                    f"still waiting for the processes {self._behind('request')[:8]}; under "
                    "jax.distributed, every process must make the same sweeps in the same order"
                )
                _within(math.inf, lambda: not self._behind("request"))
            self._check(store, request)
            self._meet("checked")

    def _check(self, store: Store, request: str) -> None:
        for number, note in sorted(self._notes.items()):
            if note["request"] != request:
                raise ValueError(
                    f"processes {self._share.number} and {number} were given different sweeps; "
                    "under jax.distributed, all must make the same ones in the same order"
                )
        token = self._notes[0].get("token")
        if token and not _within(_TOKEN_SECONDS, (store.folder / token).exists):
            raise ValueError(
                f"{store.folder.absolute()} is not shared: {self._name} cannot see a file that "
                f"process 0 wrote there; {_ADVICE}"
            )

    def gather(self, store: Store, manifest: _schema.Manifest) -> pa.Table:
        """All processes' rows. Jobs of an array may never overlap, so they wait for no others."""
        if self._several:
            with _termination.armed(partial(time.sleep, self.linger)):
                self._meet("saved")
            # With no coordinator, only the folder can tell when the others are done.
            patience = _LISTING_SECONDS if coordinator.exists() else math.inf
            if not _within(patience, lambda: bool(_schema.present(manifest, store.rows()).all())):
                raise ValueError(
                    f"every process has saved its share, but {self._name} does not find all the "
                    f"runs in {store.folder.absolute()}; if no part is damaged, {_ADVICE}"
                )
        rows = store.rows()
        self._meet("gathered")
        return rows
