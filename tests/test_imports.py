"""No module imports itself through others, and the package's root stays light."""

import ast
import graphlib
import pickle
import subprocess
import sys
from collections import Counter
from pathlib import Path

import grimp

import tuner


def python(code, given=b""):
    done = subprocess.run([sys.executable, "-c", code], input=given, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode()


def test_there_is_no_import_cycle():
    """Imports inside functions, and those for type checking alone, count too."""
    graph = grimp.build_graph("tuner", "hil", "plants", "firmware_bridge", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    graphlib.TopologicalSorter(imports).prepare()


def test_importing_the_package_loads_no_numerical_library():
    loaded = python("import sys, tuner; print(*sys.modules)").split()
    assert not {"control", "numba", "numpy", "tuner.notebook"} & set(loaded)


def test_a_nested_result_shows_itself_after_unpickling_in_a_fresh_process():
    check = tuner.check("exp(-s)/(s+1)", period=0.2, limits=(-2, 2), kp=0.3, ki=0.3)
    code = """
import pickle, sys
design = pickle.load(sys.stdin.buffer).tuned
print(design.to_control().dt, design.response().time[1], len(design.plot().lines), ascii(design))
"""
    assert python(code, pickle.dumps(check)).strip() == f"0.2 0.2 2 {check.tuned!a}"


def test_no_class_name_has_two_meanings():
    """Each controller's own options are a class `Options`, by which name they are found."""
    root = Path(__file__).parents[1]
    names = Counter(
        node.name
        for package in ("tuner", "hil", "plants", "firmware_bridge")
        for path in (root / package).rglob("*.py")
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == ["Options"]
