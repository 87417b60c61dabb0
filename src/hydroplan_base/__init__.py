"""What all of hydroplan's packages share: types, errors, limits, and the control of long work.

Importing it makes sure that the names `forecast` and `optimize` mean our packages.
"""

import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path

from hydroplan_base.arrays import Array, Indices, Mask, rounded
from hydroplan_base.control import FILES_SECONDS, AbandonedError, Progress, Stop, silent
from hydroplan_base.errors import InputError, SolverError, first_fault, listed, nearest, suggestion
from hydroplan_base.files import (
    CONF,
    FORMAT,
    WRITING,
    WriteError,
    check_format,
    checkpoint_path,
    full_disk_as_error,
    home_path,
    is_bundled_generator,
    river_path,
    write_together,
    writing_to,
)
from hydroplan_base.names import (
    as_spreadsheet_text,
    folded,
    from_spreadsheet_text,
    is_named,
    matching,
    mentions,
    says,
    split_unit,
    without_accents,
    words,
)
from hydroplan_base.processes import collect_garbage_seldom, follow_the_parent, installed_version
from hydroplan_base.results import Reported, Versioned
from hydroplan_base.schema import OR_ONE, Choice, Items, OneOf, Schema, choices_in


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
