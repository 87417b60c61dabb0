"""Generators on disk. A checkpoint holds only tensors and plain values, so loading runs no code."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import torch

from forecast.generators.generator import Description, Generator
from forecast.generators.rnn.layers import load_safely
from forecast.kinds import KINDS
from hydroplan.base import FORMAT, InputError, check_format

# Of the description. They are stored beside it, since release 1.0.0 refuses one with more keys.
_LATER_KEYS = ("area", "product")


def checkpoint_bytes(generator: Generator) -> bytes:
    content = {
        "format": FORMAT,
        "model": generator.name,
        "description": generator.description.model_dump(mode="json", exclude=set(_LATER_KEYS)),
        **{key: getattr(generator.description, key) for key in _LATER_KEYS},
        "state": _to_tensors(generator.state()),
    }
    buffer = io.BytesIO()
    torch.save(content, buffer)
    return buffer.getvalue()


def read_checkpoint(path: Path) -> Generator:
    damaged = InputError(
        f"{path}: not a hydroplan checkpoint, or a damaged one. Make one with `hydroplan train`."
    )
    content = load_safely(path, damaged)
    if not isinstance(content, dict) or not isinstance(content.get("format"), int):
        raise damaged
    check_format(content, path)
    try:
        description = Description(**(content["description"] | {key: content.get(key) for key in _LATER_KEYS}))
        return KINDS[content["model"]](description, _to_arrays(content["state"]))
    except (KeyError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        raise damaged from error


def _to_tensors(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _to_tensors(item) for key, item in value.items()}
    return torch.from_numpy(value.copy()) if isinstance(value, np.ndarray) else value


def _to_arrays(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _to_arrays(item) for key, item in value.items()}
    return value.numpy() if isinstance(value, torch.Tensor) else value
