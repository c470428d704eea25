from pathlib import Path

import pytest
from msgspec.structs import replace
from support import random_rules

import tuner
from tuner.controllers.fuzzy.figures import about_fuzzy
from tuner.results.fuzzy import Fuzzy


def shown(rules):
    design = tuner.load(Path(__file__).parents[1] / "samples" / "design-format-1.json")
    fuzzy = Fuzzy(rules=rules, share=1, unseen_share=1, pid_metrics=design.metrics, equivalents=[])
    asked = replace(design.requirements, controller="fuzzy")
    return about_fuzzy(replace(design, requirements=asked, fuzzy=fuzzy))["rule_tables"]


def test_the_tables_give_what_the_law_does_at_the_middle_level_in_the_plants_units():
    rules = random_rules("pid", "sugeno", 5, (10, 20, 30))
    law = rules.law(1, 0, 1)
    for output, table in enumerate(shown(rules)):
        for _, error, cells in table.rows:
            for (_, rate), cell in zip(table.columns, cells, strict=True):
                true = law.respond(law.coefficients(rules.gains), 20, error, rate)[output]
                assert float(cell) == pytest.approx(true, rel=0.006, abs=1e-9)


def test_a_mamdani_table_is_the_classic_one():
    (table,) = shown(random_rules("pi", "mamdani", 3))
    assert [" ".join(cells) for _, _, cells in table.rows] == ["NB NS Z", "NS Z PS", "Z PS PB"]
