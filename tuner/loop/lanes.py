"""Candidates as SIMD lanes.

A kernel keeps all its state in one flat array, `scratch[slot * LANES + lane]`, and moves tuples
in and out of it. With constant slots LLVM can prove that lanes do not overlap, and vectorises.
"""

import zlib
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, register_jitable

from tuner.jit import jitted

LANES = 32

# Full fastmath gains nothing here, and makes NaN look finite.
OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy"}
_INLINED = {**OPTIONS, "forceinline": True}

_INLINED_FILES = (
    "firmware_bridge/graph/*.py",
    "firmware_bridge/laws/law.py",
    "plants/equations/*.py",
    "plants/friction.py",
    "plants/heater.py",
    "plants/network.py",
    "plants/stepping.py",
    "tuner/loop/*.py",
)
_SOURCES = sorted(path for name in _INLINED_FILES for path in Path(__file__).parents[2].glob(name))
SOURCE_STAMP = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))
"""A checksum of every source file that a kernel inlines, or whose classes a kernel takes."""

cached_kernel = jitted(SOURCE_STAMP, nogil=True, **OPTIONS)
"""The decorator of a kernel that inlines a law, a plant or a meter."""


@register_jitable(**_INLINED)
def lanes_for(candidates: int) -> int:
    """The number of lanes to run: the candidates, at most `LANES`, rounded up to a multiple of 8.

    The mask tells LLVM how few they are; without it, it will not vectorise.
    """
    return (min(candidates, LANES) + 7) & 56


@register_jitable(**_INLINED)
def scratch_space(slots: int) -> np.ndarray:
    """Allocate `slots` values for each lane, aligned to a cache line.

    Numba's own arrays may not be, and a vector that spans two lines is slower.
    """
    space = np.empty(slots * LANES + 8)
    skip = -np.int64(space.ctypes.data) % 64 // 8
    return space[skip : skip + slots * LANES]


def _pointers(context: Any, builder: Any, signature: Any, arguments: Any, stride: int) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    first = builder.gep(data, [arguments[1]], inbounds=True)
    return [
        builder.gep(first, [context.get_constant(types.intp, slot * stride)], inbounds=True)
        for slot in range(signature.args[2].count)
    ]


def _loader(stride: int) -> Any:
    @intrinsic
    def load(_: Any, array: Any, index: Any, like: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pointers = _pointers(context, builder, signature, arguments, stride)
            return context.make_tuple(builder, like, [builder.load(at) for at in pointers])

        return like(array, types.intp, like), generate

    return load


load = _loader(LANES)
"""load(scratch, index, like): a lane's next slots from `index` on, as a tuple shaped `like`."""

load_row = _loader(1)
"""load_row(array, index, like): a contiguous array's entries from `index`, as a tuple `like`."""


@intrinsic
def store(_: Any, array: Any, index: Any, values: Any) -> Any:
    """Write a tuple to a lane's slots from `index` on. It is the inverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for slot, at in enumerate(_pointers(context, builder, signature, arguments, LANES)):
            builder.store(builder.extract_value(arguments[2], slot), at)

    return types.void(array, types.intp, values), generate


@intrinsic
def trade(_: Any, array: Any, index: Any, line: Any, place: Any, is_full: Any) -> Any:
    """Exchange a slot of all lanes for one in a delay line, which gives zeros until it is full."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), LANES)

        def slot(at: int) -> Any:
            data = context.make_array(signature.args[at])(context, builder, arguments[at]).data
            return builder.bitcast(builder.gep(data, [arguments[at + 1]]), vector.as_pointer())

        own, stored = slot(0), slot(2)
        newest, oldest = (builder.load(each, align=8) for each in (own, stored))
        builder.store(builder.select(arguments[4], oldest, vector(None)), own, align=8)
        builder.store(newest, stored, align=8)

    return types.void(array, types.intp, line, types.intp, types.boolean), generate
