"""The design that a run on the rig starts from."""

from typing import Any

from msgspec.structs import replace

from hil.bench import Bench
from hil.rig import Rig
from plants.interop import to_control
from tuner.fitting.fit import fit
from tuner.refining.scores import log_of
from tuner.results.design import Design
from tuner.results.model import Model
from tuner.tuning.tune import tune


def identify(
    bench: Bench, signal: str, amplitude: float | None, duration: float | None, seed: int
) -> tuple[Model, str]:
    """The fitted model, and the log as CSV."""
    log = log_of(bench.identify(signal, amplitude, duration), bench.rig.settings.period)
    with bench.rig.board.attended():
        model = fit(log, time_unit="s", seed=seed, progress=bench.rig.progress)
    rows = "".join(f"{t:.6f},{u:.9g},{y:.9g}\n" for t, u, y in zip(*log, strict=True))
    records = [replace(model.records[0], source=f"a {signal} experiment")]
    return replace(model, records=records, notes=model.notes[1:]), "time (s),input,output\n" + rows


def first_design(
    rig: Rig, source: Model | Design, seed: int, force: bool = False, **asked: Any
) -> Design:
    """`asked` may change the controller, the goal and Ms. A design's gains stay where they can."""
    settings = rig.settings
    low, high = settings.limits
    common: dict[str, Any] = {
        "limits": settings.limits,
        "safe_output": min(max(rig.safe_output, low), high),
    }
    if isinstance(source, Design):
        before = source.requirements
        operating = (
            before.operating_input if low < before.operating_input < high else (low + high) / 2
        )
        wanted = replace(before, operating_input=operating, **common, **asked)
        if wanted.controller == before.controller:
            controller = replace(source.controller, period=settings.period)
            return replace(source, requirements=wanted, controller=controller, front=None)
        asked = {"controller": wanted.controller, "goal": wanted.goal, "ms": wanted.ms}
        plant = source.plant.linear()
        source, asked["delay"] = to_control(plant), plant.delay
    with rig.board.attended():
        return tune(
            source,
            period=settings.period,
            force=force,
            seed=seed,
            progress=rig.progress,
            **common,
            **asked,
        )
