"""The built-in optimizers, one file for each family. A file is imported when it is first used."""

import importlib
import re
from importlib.resources import files
from typing import Any

_IRREGULAR_NAMES = {"BASWPT": "bas_wpt"}


def _name(cls: str) -> str:
    """The name that users type for a class: `moth_flame` for MothFlame."""
    return _IRREGULAR_NAMES.get(cls) or re.sub(r"(?<=[a-z])(?=[A-Z])", "_", cls).lower()


_LISTING = (files(__name__) / "_listing.py").read_text("utf-8")
# Each algorithm's module and class, by its name.
HOMES = {
    _name(cls): (module, cls)
    for module, cls in re.findall(r"^from (\S+) import \(?\s*(\w+)", _LISTING, re.MULTILINE)
}
NAMES = {cls: name for name, (_, cls) in HOMES.items()}  # each algorithm's name, by its class's


def load(name: str) -> Any:
    """Import an algorithm's file, and return its class."""
    module, cls = HOMES[name]
    return getattr(importlib.import_module(module), cls)
