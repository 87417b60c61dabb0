"""What all of hydroplan's packages share: types, errors, limits, and the control of long work."""

from hydroplan.base.control import (
    FILES_SECONDS,
    TICK_SECONDS,
    AbandonedError,
    Progress,
    Stop,
    abandon_if_overdue,
    collect_garbage_seldom,
    follow_the_parent,
    installed_version,
    silent,
)
from hydroplan.base.errors import InputError, SolverError, first_fault, listed, nearest, suggestion
from hydroplan.base.files import (
    CONF,
    FORMAT,
    UNFINISHED,
    WRITING,
    InUseError,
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
from hydroplan.base.names import (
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
from hydroplan.base.schema import (
    OR_ONE,
    PACKAGES,
    Array,
    Choice,
    Indices,
    Items,
    Mask,
    OneOf,
    Reported,
    Schema,
    Versioned,
    descriptions,
    rounded,
    with_arguments,
)
