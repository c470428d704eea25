"""A fuzzy controller as one self-contained C header."""

import textwrap
from collections.abc import Iterator

from firmware_bridge.export.guard import guarded_source
from firmware_bridge.export.target import Handover
from firmware_bridge.export.text import c_literal, packaged
from firmware_bridge.fuzzy.law import FACTORS
from firmware_bridge.fuzzy.packed_rules import PackedRules
from firmware_bridge.fuzzy.rule_base import RuleBase
from firmware_bridge.graph.graph import Floats

_INFERENCES = "TUNER_SUGENO", "TUNER_MAMDANI", "TUNER_MAMDANI_INCREMENTAL"


def fuzzy_header(rules: RuleBase, handover: Handover) -> str:
    packed = PackedRules(handover.law, handover.values)
    pid, law = (packaged(f"library/src/tuner_{part}.h") for part in ("pid", "fuzzy"))
    inference, side, levels = packed.shape
    rows = textwrap.indent("\n".join(_c_rows(packed.groups)), 8 * " ")
    return guarded_source(
        packaged("export/controller.h.in"),
        handover,
        wild_bands=0.0,
        title="A fuzzy controller",
        summary=rules.summary,
        variable="fuzzy",
        numbers="rules",
        law=law.replace('#include "tuner_pid.h"\n', pid),
        law_type="tuner_fuzzy",
        tables=f"    static const float numbers[] = {{\n{rows}\n    }};\n",
        settings=f"{_INFERENCES[inference]}, {side}, {levels}, numbers",
    )


def _c_rows(groups: dict[str, Floats]) -> Iterator[str]:
    for title, numbers in groups.items():
        yield f"/* {title} */"
        for at in range(0, len(numbers), len(FACTORS)):
            yield " ".join(f"{c_literal(number)}," for number in numbers[at : at + len(FACTORS)])
