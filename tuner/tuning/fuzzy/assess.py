"""Given rules on a study, beside its best PID."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from msgspec.structs import replace

from firmware_bridge.laws.fuzzy import FuzzyLaw
from firmware_bridge.laws.rule_base import RuleBase
from tuner.loop.robustness import noise_gain
from tuner.results.design import Design
from tuner.results.fuzzy import Fuzzy, digest
from tuner.results.metrics import Metrics
from tuner.results.requirements import check_limits
from tuner.tuning.advice import advise
from tuner.tuning.fuzzy.account import about_small_steps, account
from tuner.tuning.fuzzy.equivalents import Equivalents
from tuner.tuning.fuzzy.ranges import ranges_of
from tuner.tuning.fuzzy.small_steps import SmallSteps
from tuner.tuning.fuzzy.stress import Stress, unseen_trials
from tuner.tuning.judging import evidence
from tuner.tuning.judging.metrics import Figures, model_figures, worst
from tuner.tuning.judging.scoring import Scorer
from tuner.tuning.judging.study import Study, Trial
from tuner.tuning.judging.trials import widest_steps
from tuner.tuning.pid.optimum import Optimum
from tuner.tuning.recovery import about_recovery


class Assessor:
    """`pid` is the study's best PID, and `design` the design made of it."""

    def __init__(self, study: Study, pid: Optimum, design: Design) -> None:
        self.study, self.pid, self.design = study, pid, design
        self.ranges = ranges_of(study, pid)

    @cached_property
    def unseen(self) -> list[Trial]:
        return unseen_trials(self.study, self.pid)

    @cached_property
    def stress(self) -> Stress:
        trials = [trial for trial in self.pid.trials if trial.main]
        trials += widest_steps(self.study, self.pid.gains, self.pid.horizon)
        return Stress(self.study, trials, self.pid.gains, self.design.metrics.delay_margin)

    def share(self, law: FuzzyLaw, gains: np.ndarray, unseen: bool) -> float:
        """Of the PID's cost."""
        trials: Sequence[Trial] = self.unseen if unseen else self.pid.trials
        weights = dict(self.pid.weights)
        if unseen and "profile" in weights:
            return float(
                np.mean([self._ratio(law, gains, trials, {g: 1.0}) for g in ("setpoint", "load")])
            )
        return self._ratio(law, gains, trials, weights)

    def with_rules(self, rules: RuleBase) -> Design | None:
        """The design that runs these rules, whether or not it meets the requirements.

        None if their equivalent gains are unstable or too noisy, or if they do worse than the PID
        in the stress runs, or break a limit on a smaller step.
        """
        study, pid, gains = self.study, self.pid, np.array(rules.gains)
        law = rules.law(study.period, *check_limits(study.requirements.limits))
        probes = Equivalents(study, law, self.ranges, dense=True, exact=True)
        equivalents = probes.gains(gains[None])
        peaks = probes.peaks(equivalents).max(axis=(1, 2, 3))
        if not np.isfinite(peaks).all() or not (rests := self.stress.outcomes(law, gains)):
            return None
        small = SmallSteps(study, pid, law)
        if np.any(small.shortfall(gains[None]) > 1e-6):
            return None

        def in_frequency(index: int) -> Figures:
            """Ms and noise gain at their worst, and the margins for the smallest swing."""
            rows = equivalents[index].reshape(-1, equivalents[index].shape[-1])
            figures = model_figures(study.problem, index, equivalents[index][0, 1, 0])
            assert figures
            loudest = max(noise_gain(study.problem.law, row) for row in rows)
            figures["small_step_overshoot_percent"] = None  # SmallSteps has the rules' own.
            return figures | {"ms": float(peaks[index]), "noise_gain": loudest}

        by_model = {index: in_frequency(index) for index in study.problem.own_models}
        in_time = evidence.time_figures(study, law, gains, pid.trials)
        fuzzy = Fuzzy(
            rules=rules,
            share=self.share(law, gains, unseen=False),
            unseen_share=self.share(law, gains, unseen=True),
            pid_metrics=self.design.metrics,
            equivalents=probes.table(equivalents),
            digest=digest(rules, study.period, study.requirements.limits),
        )
        if not np.isfinite([fuzzy.share, fuzzy.unseen_share]).all():
            return None
        at_sites = [by_model[evidence.model_index(study, site)] for site in study.sites]
        metrics = Metrics(
            **worst(by_model.values()),
            **worst(in_time),
            rival_ms=peaks[study.problem.rival_models].tolist(),
        )
        usual = advise(study.problem, pid.gains, metrics, study.model)
        notes, doubts = account(study, fuzzy, self.ranges.error, rests)
        overshoots = small.overshoot(gains), small.pid_overshoot
        return replace(
            self.design,
            metrics=metrics,
            warnings=[*doubts, *study.warnings, *usual],
            notes=[
                *study.notes,
                *about_recovery(study, law, gains),
                *notes,
                about_small_steps(*overshoots),
            ],
            cases=evidence.cases(study, in_time, at_sites),
            responses=[
                *evidence.responses(study, law, gains, pid.trials, "fuzzy"),
                *evidence.responses(
                    study, study.problem.law, pid.gains, pid.trials, "best PID", False
                ),
            ],
            fuzzy=fuzzy,
        )

    def _ratio(
        self, law: FuzzyLaw, gains: np.ndarray, trials: Sequence[Trial], weights: dict[str, float]
    ) -> float:
        ours, usual = (
            Scorer(self.study, each, trials, weights)(row[None])[0][0]
            for each, row in ((law, gains), (self.study.problem.law, self.pid.gains))
        )
        return float(ours / usual) if usual > 0 else 1.0
