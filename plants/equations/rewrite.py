"""A user's function, rewritten for speed: parameters from a tuple, and results as tuples.

Dictionaries and freshly built arrays are what make the original slow.
"""

import ast
import builtins
import inspect
import math
import textwrap
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np
from numba import njit

from plants.equations import elementary
from plants.equations.elementary import OPTIONS

_FOR_STAND_INS: dict[Any, Any] = {
    **{
        getattr(math, n): getattr(np, n)
        for n in ["sqrt", "exp", "log", "sin", "cos", "tan", "tanh", "floor"]
    },
    **{max: np.maximum, min: np.minimum, math.fabs: abs, math.pow: np.power},
    float: lambda value: value,
}


def jitted(function: Callable[..., Any], names: list[str], scalar: bool) -> Any:
    """Rewrite a plant's function to take its parameters as a tuple, and compile it with Numba.

    The `scalar` form is for functions that do no array arithmetic, and it vectorises.
    """
    return _rewritten(function, names, _Elementary if scalar else None, njit(**OPTIONS))


def unbranched(function: Callable[..., Any], names: list[str]) -> Any:
    """Rewrite a plant's function in NumPy's branch-free terms, so that it can be recorded."""
    return _rewritten(function, names, _Unbranched, lambda plain: plain)


def _rewritten(
    function: Callable[..., Any], names: list[str], calls: Any, finish: Any, top: bool = True
) -> Any:
    """Rewrite a function, and its helpers, so that `params["name"]` indexes a tuple."""
    node = _definition(function)
    _Parameters(names).visit(node)
    found = inspect.getclosurevars(function)
    scope = {**function.__globals__, **found.nonlocals}
    if calls:
        calls(scope).visit(node)
    if calls and top:
        _Returns().visit(node)
    for name, value in {**found.globals, **found.nonlocals}.items():
        if isinstance(value, FunctionType) and value is not function:
            scope[name] = _rewritten(value, names, calls, finish, top=False)
    exec(compile(ast.fix_missing_locations(ast.Module([node], [])), "<plant>", "exec"), scope)
    return finish(scope[node.name])


def _definition(function: Callable[..., Any]) -> ast.FunctionDef:
    if function.__name__ != "<lambda>":
        (node,) = ast.parse(textwrap.dedent(inspect.getsource(function))).body
        assert isinstance(node, ast.FunctionDef)
        node.decorator_list, node.returns = [], None
        for argument in node.args.args:
            argument.annotation = None
        if (
            node.args.args
            and node.args.defaults
            and ast.unparse(node.args.defaults[-1]) in ("{}", "None")
        ):
            node.args.defaults = []
        return node
    # Several lambdas may share a line: this one is the innermost round its own instructions.
    spans = [s for s in function.__code__.co_positions() if s[0] and s[2] is not None and s[3]]
    line, _, column, _ = spans[0]
    source = ast.parse("".join(inspect.findsource(function)[0]))
    around = [
        found
        for found in ast.walk(source)
        if isinstance(found, ast.Lambda)
        and (found.lineno, found.col_offset)
        <= (line, column)
        < (found.end_lineno, found.end_col_offset)
    ]
    (node,) = ast.parse("def unnamed(): pass").body
    assert isinstance(node, ast.FunctionDef)
    node.args, node.body = around[-1].args, [ast.Return(around[-1].body)]
    return node


class _Parameters(ast.NodeTransformer):
    def __init__(self, names: list[str]) -> None:
        self._names = names

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        self.generic_visit(node)
        return self._entry(node.value, node.slice) or node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.func, ast.Attribute) and node.func.attr == "get" and node.args:
            default = node.args[1] if len(node.args) > 1 else node
            return self._entry(node.func.value, node.args[0]) or default
        return node

    def _entry(self, holder: ast.expr, key: ast.expr) -> ast.expr | None:
        if isinstance(key, ast.Constant) and key.value in self._names:
            return ast.Subscript(
                holder, ast.Constant(self._names.index(str(key.value))), ast.Load()
            )
        return None


class _Calls(ast.NodeTransformer):
    def __init__(self, scope: dict[str, Any]) -> None:
        self._scope = scope

    def _replacement(self, node: ast.Call, table: dict[Any, Any]) -> Any:
        first, *attributes = ast.unparse(node.func).split(".")
        called = self._scope.get(first, getattr(builtins, first, None))
        for attribute in attributes:
            called = getattr(called, attribute, None)
        return next((new for old, new in table.items() if old is called), None)

    def _call(self, function: Any, arguments: list[ast.expr]) -> ast.AST:
        self._scope[name := f"_called_{id(function)}"] = function
        return ast.Call(ast.Name(name, ast.Load()), arguments, [])


class _Unbranched(_Calls):
    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        ours = self._replacement(node, _FOR_STAND_INS)
        fits = ours and len(node.args) == getattr(ours, "nin", 1) and not node.keywords
        return self._call(ours, node.args) if fits else node

    def visit_IfExp(self, node: ast.IfExp) -> ast.AST:
        self.generic_visit(node)
        return self._call(np.where, [node.test, node.body, node.orelse])


class _Elementary(_Calls):
    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        ours = self._replacement(node, elementary.REPLACEMENTS)
        fits = ours and len(node.args) == ours.py_func.__code__.co_argcount and not node.keywords
        return self._call(ours, node.args) if fits else node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        whole = isinstance(node.right, ast.Constant) and isinstance(node.right.value, int)
        if isinstance(node.op, ast.Pow) and not whole:
            return self._call(elementary.power, [node.left, node.right])
        return node


class _Returns(ast.NodeTransformer):
    def visit_Return(self, node: ast.Return) -> ast.AST:
        value = node.value
        if isinstance(value, ast.Call) and ast.unparse(value.func).endswith("array") and value.args:
            value = value.args[0]
        if not isinstance(value, ast.List | ast.Tuple):
            return node
        floats: list[ast.expr] = [
            ast.BinOp(item, ast.Mult(), ast.Constant(1.0)) for item in value.elts
        ]
        return ast.Return(ast.Tuple(floats, ast.Load()))
