"""The shape of a batch of runs."""

from typing import NamedTuple

_LEAST_CAPACITY = 500  # so that short runs share the cost of a call


class Layout(NamedTuple):
    """A batch is `strips` strips of `width` runs. The runs of a strip share their problem.

    A branch's problems go in groups of `strips`, and a batch has a strip for each of one group, in
    order. If the last group is short, its last strip repeats.
    """

    width: int = 1
    strips: int = 1
    mixes_maps: bool = False  # otherwise a whole batch shares its map
    shares_draws: bool = False  # its runs differ only in their maps, so they draw the same numbers
    apart: bool = False  # the objective takes one run at a time
    compact: bool = False  # the objectives are compiled for few sizes of batch; see `evaluation`

    @property
    def size(self) -> int:
        return self.width * self.strips

    @property
    def capacity(self) -> int:
        """The most runs that one call of the program takes."""
        return max(_LEAST_CAPACITY, self.size)
