"""Hydropower planning under uncertain prices and inflows.

Each command is a function, and nothing is written without `out`:

    river = hydroplan.River.load("skellefte").filled(0.6)
    scenarios = hydroplan.sample(river=river, n=50)
    result = hydroplan.solve(river=river, scenarios=scenarios, water_value=25)
"""

import ast
import sys
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hydroplan.api import *  # noqa: F403
else:
    # Each name of api.py loads when it is first used, since Pyomo and pandas take seconds.
    _API = ast.parse(Path(__file__).with_name("api.py").read_bytes())
    _HOMES = {
        alias.name: line.module
        for line in _API.body
        if isinstance(line, ast.ImportFrom)
        for alias in line.names
    }
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'hydroplan' has no attribute '{name}'")
        found = getattr(import_module(_HOMES[name]), name)
        if hasattr(found, "model_rebuild"):  # pydantic builds a class, and its signature, on first use
            found.model_rebuild()
        return found

    def __dir__() -> list[str]:
        return __all__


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
