"""A vector of doubles as a type for numba, and the decorators that compile code on it.

A vector has a number for each linear program of a block: its lane. Compilers do not find this form by
themselves in sparse code, so the type is LLVM's own. LLVM splits it where the registers are narrower.
"""

import hashlib
import logging
import math
import operator
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import event
from numba.extending import intrinsic, models, overload, register_model

from hydroplan.base import Array

log = logging.getLogger(__name__)

LANES = 8

# These exist only in compiled code. Arithmetic mixes vectors with plain numbers, and a pointer is indexed.
Vector: TypeAlias = Any
Pointer: TypeAlias = Any
F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing, so they need no reference counts. Division by zero gives inf, as in NumPy.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_SOURCES = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))
_kernels: list[Any] = []


def kernel(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL, and its machine code is kept on disk."""
    # numba would keep the code when a function that it calls, in another file, has changed.
    function.__qualname__ += f"_{_SOURCES.hexdigest()[:12]}"
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # no folder can be written to, so each run compiles
        dispatcher.enable_caching()
    _kernels.append(dispatcher)
    return dispatcher


def compiled(function: F) -> F:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inlined(function: F) -> F:
    """The same, for one that is too short to be worth a call."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


class _CompilationNotice(event.Listener):  # type: ignore[misc]
    told = False

    def on_start(self, started: Any) -> None:
        if not self.told and started.data["dispatcher"] in _kernels:
            self.told = True
            log.info("Compiling the solver for this processor. That takes some seconds, and happens once.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompilationNotice())


def vector_array(*shape: int) -> Array:
    """Zeros, [*shape, lane], at an address from which whole vectors can be loaded."""
    count = math.prod(shape) * LANES
    memory = np.zeros(count + LANES)
    start = -memory.ctypes.data % (memory.itemsize * LANES) // memory.itemsize
    return memory[start : start + count].reshape(*shape, LANES)


def in_blocks(numbers: Array) -> Array:
    """[block, number, lane] from [number, program]. The last program fills the spare lanes."""
    size, count = numbers.shape
    blocks = vector_array(-(-count // LANES), size)
    whole = count // LANES
    blocks[:whole] = numbers[:, : whole * LANES].reshape(size, whole, LANES).transpose(1, 0, 2)
    if count % LANES:
        blocks[whole] = numbers[:, np.minimum(np.arange(LANES) + whole * LANES, count - 1)]
    return blocks


def from_blocks(blocks: Array, count: int) -> Array:
    """The reverse of `in_blocks`."""
    return blocks.transpose(1, 0, 2).reshape(blocks.shape[1], len(blocks) * LANES)[:, :count]


class _VectorType(types.Type):  # type: ignore[misc]
    pass


_vector = _VectorType(f"float64x{LANES}")
_LLVM_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _LLVM_VECTOR)


def _on_vectors(build: Callable[..., Any], *kinds: Any) -> tuple[Any, Callable[..., Any]]:
    """The signature and the code of an operation, whose plain numbers are first copied to every lane."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        def as_vector(value: Any, kind: Any) -> Any:
            if kind == _vector:
                return value
            number, whole = context.cast(builder, value, kind, types.float64), ir.IntType(32)
            first = builder.insert_element(_LLVM_VECTOR(ir.Undefined), number, whole(0))
            return builder.shuffle_vector(first, first, ir.VectorType(whole, LANES)([0] * LANES))

        return build(builder, *map(as_vector, values, kinds))

    return _vector(*kinds), generate


def _define_operator(instruction: str, *operators: Callable[..., Any]) -> None:
    def build(builder: Any, x: Any, y: Any) -> Any:
        return getattr(builder, instruction)(x, y, flags=("contract",))  # so that multiply and add may fuse

    operation = intrinsic(lambda _, x, y: _on_vectors(build, x, y))
    for symbol in operators:
        overload(symbol, jit_options={"forceinline": True})(
            lambda x, y: (lambda x, y: operation(x, y)) if _vector in (x, y) else None
        )


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv, operator.itruediv)


def _intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """A function for compiled code, from a definition that gets the types of its arguments."""
    return intrinsic(definition)


@_intrinsic
def broadcast(_: Any, number: Any) -> Any:
    """The number in every lane."""
    return _on_vectors(lambda _, vector: vector, number)


@_intrinsic
def if_above(_: Any, x: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    """In each lane, `then` if x > limit, and else `otherwise`."""

    def build(builder: Any, x: Any, limit: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", x, limit), then, otherwise)

    return _on_vectors(build, x, limit, then, otherwise)


@_intrinsic
def any_lane(_: Any, x: Any) -> Any:
    """Whether any lane is above zero."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        bits = ir.IntType(LANES)
        above = builder.fcmp_ordered(">", values[0], _LLVM_VECTOR([0.0] * LANES))
        return builder.icmp_unsigned("!=", builder.bitcast(above, bits), bits(0))

    return types.boolean(x), generate


@inlined
def larger(x: Vector, y: Vector) -> Vector:
    return if_above(x, y, x, y)


@inlined
def smaller(x: Vector, y: Vector) -> Vector:
    return if_above(y, x, x, y)


@inlined
def magnitude(x: Vector) -> Vector:
    return larger(x, 0.0 - x)


@inlined
def copy(source: Pointer, target: Pointer, count: int) -> None:
    for k in range(count):
        target[k] = source[k]


@_intrinsic
def bit_count(_: Any, word: Any) -> Any:
    """Of a 64-bit word."""
    return types.int64(word), lambda context, builder, _, values: builder.ctpop(values[0])


def _pointer_to(array: Any, item: Any) -> tuple[Any, Callable[..., Any]]:
    kind = types.CPointer(item)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.bitcast(data, context.get_value_type(kind))

    return kind(array), generate


@_intrinsic
def vectors(_: Any, array: Any) -> Any:
    """A pointer to the vectors of a `vector_array`."""
    return _pointer_to(array, _vector)


@_intrinsic
def items(_: Any, array: Any) -> Any:
    """A pointer to a contiguous array's items. Indexing the array itself would test for negative indices."""
    return _pointer_to(array, array.dtype)


@_intrinsic
def after(_: Any, pointer: Any, count: Any) -> Any:
    """The pointer, so many items further on."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.gep(values[0], [context.cast(builder, values[1], count, types.intp)])

    return pointer(pointer, count), generate
