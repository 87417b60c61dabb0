"""Loading a checkpoint runs no code only from torch 2.10 on (CVE-2026-24747)."""

import re

import torch

from hydroplan.base import InputError

FIRST_SAFE = (2, 10)


def require_safe_torch() -> None:
    """Call it before each `torch.load`, since an environment can hold an older torch than we ask for."""
    release = tuple(int(number) for number in re.findall(r"\d+", torch.__version__)[:2])
    if release < FIRST_SAFE:
        wanted = ".".join(map(str, FIRST_SAFE))
        raise InputError(
            f"torch {torch.__version__} can be made to run code from a checkpoint (CVE-2026-24747). "
            f'Upgrade it with pip install "torch>={wanted}".'
        )
