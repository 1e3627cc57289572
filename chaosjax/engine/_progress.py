"""The progress bar of sweeps and of `minimize`."""

import sys
from typing import Any

from tqdm import tqdm


def bar(**settings: Any) -> tqdm:
    """In a log it writes a line only now and then."""
    interval = 0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 10
    return tqdm(smoothing=0, mininterval=interval, **settings)
