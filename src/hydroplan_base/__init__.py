"""What all of hydroplan's packages share: types, errors, limits, and the control of long work.

Importing it makes sure that the names `forecast` and `optimize` mean our packages.
"""

import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path


def _load_sibling(name: str) -> None:
    """Load the package beside this one, which a user's script of the same name would hide."""
    spec = PathFinder.find_spec(name, [str(Path(__file__).parents[1])])
    loaded = sys.modules.get(name)
    if spec is None or spec.loader is None or getattr(loaded, "__file__", None) == spec.origin:
        return
    package = sys.modules[name] = module_from_spec(spec)
    spec.loader.exec_module(package)
    if loaded is not None:  # the user's module is in use, so its names must still be found
        vars(package)["__getattr__"] = lambda attribute: getattr(loaded, attribute)


_load_sibling("forecast")
_load_sibling("optimize")
