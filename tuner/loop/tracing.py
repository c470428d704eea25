"""Plain functions on tuples of floats, inlined into a kernel as straight-line code.

The function is run once, on stand-ins that emit an instruction for each operation. Its Python
loops, comprehensions and method calls thus leave no trace, and nothing stops vectorisation.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.extending import intrinsic


def traced(function: Callable[..., Any]) -> Any:
    """For jitted code to call. It takes and gives floats, and tuples or named tuples of them."""

    @intrinsic
    def inlined(_: Any, *kinds: Any) -> Any:
        with np.errstate(all="ignore"):
            examples = [_unpack(kind, lambda *_: np.float64(1.0)) for kind in kinds]
            result = typeof(_floats(function(*examples)))

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            site = _Site(context, builder)
            return site.pack(function(*site.unpack(signature.args[0], arguments[0])))[1]

        return result(types.StarArgTuple.from_types(kinds)), generate

    return inlined


def _unpack(kind: Any, leaf: Callable[[Any, list[int]], Any], path: tuple[int, ...] = ()) -> Any:
    """A Python value of the shape of this Numba type."""
    if not isinstance(kind, types.BaseTuple):
        return leaf(kind, list(path))
    parts = [_unpack(part, leaf, (*path, index)) for index, part in enumerate(kind)]
    return kind.instance_class(*parts) if isinstance(kind, types.BaseNamedTuple) else tuple(parts)


def _floats(value: Any) -> Any:
    return tuple(map(_floats, value)) if isinstance(value, tuple) else float(value)


class _Site:
    """The place in a kernel where instructions are being emitted."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder = context, builder

    def unpack(self, kind: Any, value: Any) -> Any:
        def leaf(part: Any, path: list[int]) -> "Value":
            entry = self.builder.extract_value(value, path)
            return Value(self, self.context.cast(self.builder, entry, part, types.float64))

        return _unpack(kind, leaf)

    def pack(self, value: Any) -> tuple[Any, Any]:
        """Its Numba type, and its LLVM value."""
        if isinstance(value, Value):
            return types.float64, value.code
        if not isinstance(value, tuple):
            return types.float64, ir.DoubleType()(float(value))
        parts = [self.pack(part) for part in value]
        kind = types.BaseTuple.from_types([kind for kind, _ in parts])
        return kind, self.context.make_tuple(self.builder, kind, [code for _, code in parts])

    def emit(self, instruction: str, *operands: Any, **options: Any) -> "Value":
        codes = [part if isinstance(part, str) else self.pack(part)[1] for part in operands]
        return Value(self, getattr(self.builder, instruction)(*codes, **options))


def _arithmetic(instruction: str) -> tuple[Any, Any]:
    def forward(self: "Value", other: Any) -> "Value":
        return self.site.emit(instruction, self, other, flags=["contract"])

    def reflected(self: "Value", other: Any) -> "Value":
        return self.site.emit(instruction, other, self, flags=["contract"])

    return forward, reflected


def _comparison(sign: str) -> Any:
    instruction = "fcmp_unordered" if sign == "!=" else "fcmp_ordered"
    return lambda self, other: self.site.emit(instruction, sign, self, other)


class Value:
    """Stands for a float, or for the outcome of a comparison."""

    def __init__(self, site: _Site, code: Any) -> None:
        self.site, self.code = site, code

    __add__, __radd__ = _arithmetic("fadd")
    __sub__, __rsub__ = _arithmetic("fsub")
    __mul__, __rmul__ = _arithmetic("fmul")
    __truediv__, __rtruediv__ = _arithmetic("fdiv")
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    __eq__, __ne__ = map(_comparison, ("==", "!="))

    def __and__(self, other: "Value") -> "Value":
        return self.site.emit("and_", self, other)

    def __or__(self, other: "Value") -> "Value":
        return self.site.emit("or_", self, other)

    def __neg__(self) -> "Value":
        return self.site.emit("fneg", self)

    def __abs__(self) -> "Value":
        return self._builtin("fabs")

    def __bool__(self) -> bool:
        raise TypeError("Lanes cannot branch on a value. Use np.where, np.minimum or np.maximum.")

    def __array_ufunc__(self, function: Any, _: str, first: Any, second: Any = None) -> Any:
        if function in (np.floor, np.rint):
            return self._builtin(function.__name__)
        # NaN in the first operand is kept, so that a runaway never looks like a limit.
        beyond = {np.minimum: ">", np.maximum: "<"}[function]
        replaced = self.site.emit("fcmp_ordered", beyond, first, second)
        return self.site.emit("select", replaced, second, first)

    def __array_function__(self, function: Any, _: Any, arguments: Any, __: Any) -> Any:
        if function is np.clip:
            return np.minimum(np.maximum(*arguments[:2]), arguments[2])
        return self.site.emit("select", *arguments) if function is np.where else NotImplemented

    def call(self, jitted: Any, *arguments: Any) -> Any:
        """Emit a call to a Numba function that returns a tuple."""
        context, kind = self.site.context, typeof(jitted)
        kinds, codes = zip(*map(self.site.pack, arguments), strict=True)
        signature = kind.get_call_type(context.typing_context, kinds, {})
        result = context.get_function(kind, signature)(self.site.builder, codes)
        return self.site.unpack(signature.return_type, result)

    def _builtin(self, name: str) -> "Value":
        builder = self.site.builder
        function = builder.module.declare_intrinsic(f"llvm.{name}", [self.code.type], _UNARY)
        return Value(self.site, builder.call(function, [self.code]))


_UNARY = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()])
