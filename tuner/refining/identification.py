"""Experiments on a rig that runs our own laws, and the model that they give."""

from collections.abc import Sequence

from msgspec.structs import replace

from hil.bench import Bench
from tuner.fitting.fit import fit
from tuner.refining.scores import log_of
from tuner.results.model import Model


def identify(
    bench: Bench,
    signal: str = "auto",
    amplitude: float | None = None,
    duration: float | None = None,
    current: Sequence[float] | None = None,
    *,
    seed: int = 0,
) -> tuple[Model, dict[str, str]]:
    """The fitted model, and the logs as CSV by file name."""
    signal = "step" if signal == "auto" else signal
    log = log_of(bench.identify(signal, amplitude, duration), bench.rig.settings.period)
    with bench.rig.board.attended():
        model = fit(log, time_unit="s", seed=seed, progress=bench.rig.progress)
    rows = "".join(f"{t:.6f},{u:.9g},{y:.9g}\n" for t, u, y in zip(*log, strict=True))
    records = [replace(model.records[0], source=f"a {signal} experiment")]
    model = replace(model, records=records, notes=model.notes[1:])
    return model, {"log.csv": "time (s),input,output\n" + rows}
