"""Plain functions on tuples of floats, inlined into a kernel as straight-line code.

The function is run once, on stand-ins that emit an instruction for each operation. Its Python
loops, comprehensions and method calls thus leave no trace, and nothing stops vectorisation.
"""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.extending import NativeValue, intrinsic, models, register_model, unbox

from firmware_bridge.graph.graph import Graph
from firmware_bridge.graph.value import Value

_DOUBLE = ir.DoubleType()
_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_SIGNS = {"less": "<", "less_equal": "<=", "equal": "==", "not_equal": "!="}
_BUILT_IN = {"absolute": "fabs", "floor": "floor", "rint": "rint", "sqrt": "sqrt"}
_PROGRAMS: dict[str, Any] = {}


class TracedGraphs:
    """Graphs, for a kernel to pass on to `traced` functions.

    Its Numba type is their digest. So a cached kernel serves these very graphs, and no others.
    """

    def __init__(self, **graphs: Graph) -> None:
        self.graphs, self._numba_type_ = graphs, opaque(self, graphs)

    def __getitem__(self, name: str) -> Graph:
        return self.graphs[name]

    def zeros(self, name: str) -> tuple[float, ...]:
        """A tuple of zeros, one for each output of the named graph."""
        return (0.0,) * len(self[name].outputs)


class _ProgramType(types.Opaque):
    pass


def opaque(value: Any, key: Any) -> Any:
    """A Numba type, named by the key's digest, for which `traced` functions get this value."""
    kind = _ProgramType(hashlib.sha256(repr(key).encode()).hexdigest())
    _PROGRAMS[kind.name] = value
    return kind


register_model(_ProgramType)(models.OpaqueModel)
unbox(_ProgramType)(lambda _, __, call: NativeValue(call.context.get_dummy_value()))


def traced(function: Callable[..., Any]) -> Any:
    """Wrap a plain function so that jitted code can call it, inlined as straight-line code.

    It takes and returns floats, and tuples or named tuples of them.
    """

    @intrinsic
    def inlined(_: Any, *kinds: Any) -> Any:
        with np.errstate(all="ignore"):
            examples = [_unpack(kind, lambda *_: np.float64(1.0)) for kind in kinds]
            result = typeof(_floats(function(*examples)))

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            emitter = _Emitter(context, builder)
            return emitter.pack(function(*emitter.unpack(signature.args[0], arguments[0])))[1]

        return result(types.StarArgTuple.from_types(kinds)), generate

    return inlined


def _unpack(kind: Any, leaf: Callable[[Any, list[int]], Any], path: tuple[int, ...] = ()) -> Any:
    """A Python value of the shape of this Numba type."""
    if not isinstance(kind, types.BaseTuple):
        return _PROGRAMS[kind.name] if isinstance(kind, _ProgramType) else leaf(kind, list(path))
    parts = [_unpack(part, leaf, (*path, index)) for index, part in enumerate(kind)]
    return kind.instance_class(*parts) if isinstance(kind, types.BaseNamedTuple) else tuple(parts)


def _floats(value: Any) -> Any:
    return tuple(map(_floats, value)) if isinstance(value, tuple) else float(value)


class _Lane(Value):
    def __init__(self, tape: "_Emitter", code: Any) -> None:
        self.tape, self.code = tape, code

    def call(self, jitted: Any, *arguments: Any) -> Any:
        """Emit a call to a Numba function."""
        context, kind = self.tape.context, typeof(jitted)
        kinds, codes = zip(*map(self.tape.pack, arguments), strict=True)
        signature = kind.get_call_type(context.typing_context, kinds, {})
        result = context.get_function(kind, signature)(self.tape.builder, codes)
        return self.tape.unpack(signature.return_type, result)


class _Emitter:
    """The place in a kernel where instructions are being emitted."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder = context, builder

    def unpack(self, kind: Any, value: Any) -> Any:
        def leaf(part: Any, path: list[int]) -> _Lane:
            entry = self.builder.extract_value(value, path) if path else value
            return _Lane(self, self.context.cast(self.builder, entry, part, types.float64))

        return _unpack(kind, leaf)

    def pack(self, value: Any) -> tuple[Any, Any]:
        """Convert a traced value, or a tuple of them, to its Numba type and its LLVM value."""
        if not isinstance(value, tuple):
            return types.float64, value.code if isinstance(value, _Lane) else _DOUBLE(float(value))
        parts = [self.pack(part) for part in value]
        kind = types.BaseTuple.from_types([kind for kind, _ in parts])
        return kind, self.context.make_tuple(self.builder, kind, [code for _, code in parts])

    def apply(self, operation: str, operands: tuple[Any, ...]) -> _Lane:
        builder, codes = self.builder, [self.pack(operand)[1] for operand in operands]
        if operation in _ARITHMETIC:
            code = getattr(builder, _ARITHMETIC[operation])(*codes, flags=["contract"])
        elif sign := _SIGNS.get(operation):
            compare = builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered
            code = builder.uitofp(compare(sign, *codes), _DOUBLE)
        elif operation == "where":
            code = builder.select(builder.fcmp_unordered("!=", codes[0], _DOUBLE(0)), *codes[1:])
        elif beyond := {"minimum": ">", "maximum": "<"}.get(operation):
            # NaN in the first operand is kept, so that a runaway never looks like a limit.
            code = builder.select(builder.fcmp_ordered(beyond, *codes), *codes[::-1])
        elif operation in ("negative", "positive"):
            code = builder.fneg(*codes) if operation == "negative" else codes[0]
        elif name := _BUILT_IN.get(operation):
            unary = ir.FunctionType(_DOUBLE, [_DOUBLE])
            function = builder.module.declare_intrinsic(f"llvm.{name}", [_DOUBLE], unary)
            code = builder.call(function, codes)
        else:  # The C library's own would stop vectorisation.
            from plants.equations import elementary

            return operands[0].call(getattr(elementary, operation), *operands)
        return _Lane(self, code)
