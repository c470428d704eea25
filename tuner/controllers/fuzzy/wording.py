"""Fuzzy rules in the summary and the report."""

from typing import Any

import numpy as np

from tuner.controllers.fuzzy.structure import FuzzyStructure
from tuner.controllers.pid.wording import PidWording
from tuner.designs.evaluation.problem import Problem
from tuner.report.controller_wording import Rows
from tuner.results.design import Design


class FuzzyWording(PidWording, of=FuzzyStructure):
    """Shows the rules beside the best PID, which takes the place of the classic tunings."""

    def rows(self, design: Design) -> Rows:
        rows, fuzzy = super().rows(design), design.fuzzy
        if not fuzzy:
            return rows
        shares = f"{fuzzy.share:.0%} of the best PID's in the search, {fuzzy.unseen_share:.0%}"
        cost = f"{shares} on steps and loads that it did not see"
        return [("Fuzzy", fuzzy.rules.summary), ("Cost", cost), ("Best PID", rows[0][1])]

    def claim(self, design: Design) -> str:
        if design.fuzzy and not design.fuzzy.worthwhile:
            return "The rules gain little: keep the PID"
        return super().claim(design)

    def rules_of_thumb(self, problem: Problem) -> dict[str, np.ndarray | None]:
        return {}

    def page_variables(self, design: Design) -> dict[str, Any]:
        from tuner.controllers.fuzzy.figures import about_fuzzy

        return about_fuzzy(design) if design.fuzzy else {}
