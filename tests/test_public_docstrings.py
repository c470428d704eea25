"""`help` on a public name explains every argument and attribute, in NumPy's layout."""

import inspect
import re

import pytest

import tuner

RESULTS = "Check", "Design", "Model", "ParetoResult", "SearchResult", "Verdict"
BUILT_BY_USERS = (
    "Cascade",
    "ControlLaw",
    "Optimizer",
    "Parallel",
    "ParetoOptimizer",
    "Pid",
    "Series",
)


def documented(thing, section):
    """The names that head an entry of the section, and have a description below them."""
    pattern = rf"^{section}\n-+\n(.*?)(?=^\w+\n-+$|\Z)"
    found = re.search(pattern, inspect.getdoc(thing) or "", re.DOTALL | re.MULTILINE)
    heads = re.findall(r"^([\w*][\w*, ]*?)(?: :.*)?\n +\S", found[1] if found else "", re.MULTILINE)
    return {name.strip(" *") for head in heads for name in head.split(",")}


def callables():
    public = {name: getattr(tuner, name) for name in tuner.__all__}
    found = {name: each for name, each in public.items() if not inspect.isclass(each)}
    found |= {name: public[name] for name in BUILT_BY_USERS}
    for owner in (*RESULTS, "Optimizer", "ParetoOptimizer"):
        methods = inspect.getmembers(public[owner], inspect.isfunction)
        found |= {f"{owner}.{name}": method for name, method in methods if name[0] != "_"}
    return found


@pytest.mark.parametrize("name", callables())
def test_the_parameters_section_lists_exactly_the_arguments(name):
    function = callables()[name]
    assert function.__doc__
    arguments = set(inspect.signature(function).parameters) - {"self"}
    assert documented(function, "Parameters") == arguments


@pytest.mark.parametrize("name", RESULTS)
def test_the_attributes_section_lists_exactly_the_fields(name):
    result = getattr(tuner, name)
    assert documented(result, "Attributes") == set(inspect.signature(result).parameters)
