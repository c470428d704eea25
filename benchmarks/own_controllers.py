"""Controllers that others wrote, tuned from their own files.

    python benchmarks/own_controllers.py FOLDER [--optimizers]

FOLDER has a subfolder for each, with a project.toml. Where one of C also has a twin.py, which is
the same law as a ControlLaw, the two are compared. Every .fll and .fis file below FOLDER is read,
and compared with pyfuzzylite. With --optimizers, each project is tuned by each method instead.
"""

import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import fuzzy_oracle as oracle
import numpy as np

import tuner
from firmware_bridge.fuzzy_files.inference import WarpedSystem
from firmware_bridge.fuzzy_files.read import read_system
from firmware_bridge.user_file import UserFile
from tuner.designs.base.lookup import running, structure_for
from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.metrics import measure
from tuner.designs.evaluation.scenarios import ScenarioMaker, timed
from tuner.designs.request.specify import specify
from tuner.storage.project import read_project

UNSEEN_STEPS = 0.13, -0.4, 0.6, -0.8, 1.3
"""Setpoint steps that no search sees, as shares of the one that is tuned for."""

FINE = 1000
"""A resolution at which pyfuzzylite's centroid is as good as exact."""


def tuned(project, **changes):
    began = time.perf_counter()
    design = tuner.tune(project.plants[0], **project.options | changes)
    return design, time.perf_counter() - began


def against_twin(project, twin):
    """Ms and load IAE for the same values, and the least load IAE that each can be tuned to."""
    ours, _ = tuned(project, goal="load", force=True)
    shared = {
        k: v for k, v in project.options.items() if k not in ("function", "tunable", "source")
    }
    shared |= {"controller": str(twin), "goal": "load", "force": True}
    theirs = tuner.tune(project.plants[0], **shared)
    problem = structure_for(str(twin)).problem(specify(project.plants[0], **shared).spec)
    values = np.array([*ours.controller.parameters.values()])
    scenarios = timed(problem, problem.spec.scenarios, values, 1000)
    same = measure(problem.on(scenarios), values)
    return (
        f"Ms {ours.metrics.ms / same.ms:.4f} and "
        f"load IAE {ours.metrics.load_iae / same.load_iae:.4f} "
        f"of the twin's with the same values; load IAE "
        f"{ours.metrics.load_iae / theirs.metrics.load_iae:.4f} of the tuned twin's"
    )


def disagreement(file, resolution=None, count=100):
    """The largest difference from pyfuzzylite's outputs, as a share of their range."""
    system = WarpedSystem.as_written(read_system(file))
    engine = oracle.engine_of(file.name, file.text, resolution)
    theirs = oracle.outputs(engine, points := oracle.random_points(engine, count))
    each = [system.infer(tuple(points.T), at) for at in range(theirs.shape[1])]
    ours = np.transpose(
        [np.where(fires, value, np.nan) + 0 * points[:, 0] for value, fires in each]
    )
    return np.nanmax(np.abs(ours - theirs) / oracle.spans(engine, theirs))


def unseen_iaes(project, design):
    """The IAE of each unseen step, for the present values and for the tuned ones."""
    spec = specify(project.plants[0], **project.options).spec
    problem, values = running(design, spec)
    maker, steps = (
        ScenarioMaker(spec.requirements, spec.period),
        round(design.search.horizon / spec.period),
    )
    scenarios = [maker.step(spec.nominal, share * spec.requirements.step) for share in UNSEEN_STEPS]
    return np.array(
        [
            [problem.loop(each).sketch(row, each.stimulus, 2 * steps).counted for each in scenarios]
            for row in (np.array(design.current.gains), values)
        ]
    )


def about_rules(project, design):
    options, (before,) = project.options, design.own.files
    with tempfile.TemporaryDirectory() as folder:
        tuner.save(folder, design=design)
        after = UserFile.read(Path(folder, before.name))
        roles = options["fuzzy_inputs"], options["fuzzy_output"]
        in_c = min(
            oracle.header_error(
                folder,
                oracle.engine_of(after.name, after.text, points),
                *roles,
                options["period"],
                options["limits"],
            )
            for points in (None, FINE)
        )
    figures = [disagreement(file, points) for points in (None, FINE) for file in (before, after)]
    return (
        "from pyfuzzylite {:.1e} before and {:.1e} after, at a fine resolution {:.1e} and {:.1e}"
    ).format(*figures) + f"; C {in_c:.1e}"


def compare_optimizers(name, project):
    """Print each method's cost for loads over the default's, and its time: medians of three seeds.

    All the winners are scored in the same scenarios.
    """
    methods = "auto", "cacm", "ga"
    spec = specify(project.plants[0], goal="load", **project.options).spec
    runs = [
        tuned(project, goal="load", optimizer=method, seed=seed, force=True)
        for method in methods
        for seed in range(3)
    ]
    problem, first = running(runs[0][0], spec)
    problem = problem.on(timed(problem, spec.scenarios, first, problem.usual_steps))
    rows = np.array([[*design.controller.parameters.values()] for design, _ in runs])
    costs = replace(problem, weights={Kind.LOAD: 1.0}).simulate(rows)[0]
    costs, times = np.median(np.reshape([costs, [took for _, took in runs]], (2, 3, 3)), axis=2)
    each = zip(methods, costs / costs[0], times, strict=True)
    print(f"{name}:", ", ".join("{} {:.3f} in {:.1f} s".format(*row) for row in each), flush=True)


def read_all(folder):
    outcomes, worst = Counter(), []
    for path in sorted(p for p in folder.rglob("*") if p.suffix in (".fll", ".fis")):
        try:
            read_system(file := UserFile.read(path))
        except ValueError as error:
            outcomes[str(error).partition(": ")[2].partition(". ")[0] or "no rules"] += 1
            continue
        worst.append((float(disagreement(file, count=20)), path.name))
    print(f"{len(worst)} files read; the furthest from pyfuzzylite: {sorted(worst)[-3:]}")
    print("".join(f"{count} refused: {cause}\n" for cause, count in outcomes.most_common()))


def main(folder, optimizers):
    for path in sorted(folder.glob("*/project.toml")):
        name, project = path.parent.name, read_project(path)
        try:
            if optimizers:
                compare_optimizers(name, project)
                continue
            design, seconds = tuned(project)
        except tuner.InfeasibleError as error:
            print(f"{name}: {error}")
            continue
        now, new = unseen_iaes(project, design)
        codes = [notice.code for notice in design.notices if notice.severity == "warning"]
        print(f"{name}: {tuner.verdict(design).grade} in {seconds:.1f} s, {codes}")
        print(
            f"  unseen steps: IAE {new.sum() / now.sum():.2f} of before, worst {max(new / now):.2f}"
        )
        if (twin := path.with_name("twin.py")).exists():
            print(f"  {against_twin(project, twin)}", flush=True)
        if "fuzzy_inputs" in project.options:
            print(f"  {about_rules(project, design)}", flush=True)
    if not optimizers:
        read_all(folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]), "--optimizers" in sys.argv)
