"""From a task to a design."""

from plants.network import Network
from tuner.analysis.evidence import evidence
from tuner.analysis.limits import breaches
from tuner.errors import InfeasibleError
from tuner.notices import warning
from tuner.results.design import Design, SearchRecord
from tuner.results.plant import StoredNetwork, StoredPlant
from tuner.structures.task import Task
from tuner.tuning.current import beside_current, worth_keeping
from tuner.tuning.optimum import Optimum, find_optimum


def solve(task: Task) -> Design:
    """InfeasibleError unless it meets every requirement."""
    optimum, asked = find_optimum(task), task.spec.requirements
    if kept := worth_keeping(task, optimum.problem, optimum.values):
        optimum = optimum._replace(problem=kept.problem, values=kept.values)
        return beside_current(design_of(task, optimum), task, optimum.problem, kept=True)
    design = task.structure.improved(design_of(task, optimum), optimum.problem, task)
    if design.metrics.settling_time is None:
        for ms in task.bolder:
            bolder = solve(task._replace(spec=task.spec.requiring(ms=ms), bolder=()))
            if bolder.metrics.settling_time:
                text = (
                    f"Within an Ms of {asked.ms:g} the output never arrives, so these gains have a "
                    f"limit of {ms:g}. That leaves less room for model error; --ms insists."
                )
                return bolder.adding(warning("ms-raised", text, ms=ms))
    if missed := breaches(asked, design.metrics):
        noise = f" and noise gain within {asked.max_noise_gain:.3g}" if asked.max_noise_gain else ""
        raise InfeasibleError(
            f"The requirements conflict. With Ms within {asked.ms:g}{noise}, the nearest "
            f"controller found misses: {'; '.join(missed)}. Relax one of these limits."
        )
    design = design.adding(*task.structure.advice(optimum.problem, optimum.values))
    return beside_current(design, task, optimum.problem, kept=False)


def design_of(task: Task, optimum: Optimum) -> Design:
    spec, (problem, values, evaluations, history, _) = task.spec, optimum
    found = evidence(problem, values)
    assert found, "The search confirms that its winner is stable."
    plant, horizon = spec.nominal.dynamics, problem.horizon * spec.period
    return Design(
        **task.structure.stored(values, spec.period),
        **found,
        requirements=spec.requirements,
        plant=StoredPlant.of(plant.name, spec.nominal.linear),
        rivals=[StoredPlant.of(point.name, point.linear) for point in spec.alternatives],
        search=SearchRecord(task.optimizer, task.seed, evaluations, horizon, history),
        network=StoredNetwork.of(plant) if isinstance(plant, Network) else None,
    )
