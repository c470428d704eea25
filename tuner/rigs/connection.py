"""What every rig offers, whichever firmware it runs."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

from firmware_bridge.errors import DeadEnd
from firmware_bridge.export.names import check_name
from firmware_bridge.link.protocol import Range
from hil.audience import Audience
from hil.collector import no_full_collections
from hil.consent import Consent
from hil.journal import Journal
from tuner.options.names import GOALS
from tuner.designs.judging.verdict import Verdict, cleared
from tuner.errors import InfeasibleError, InputError, above, finite, one_of, whole
from tuner.exports.export import exported
from tuner.notices import flags_in, worded_errors
from tuner.results.design import Design
from tuner.results.model import Model
from tuner.rigs.choices import FLAGS, OPTIMIZERS, SIGNALS
from tuner.storage.files import load, to_json
from tuner.storage.folder import write_files

USUAL_WIDEN = 2.0


@dataclass(frozen=True)
class Setup:
    """The checked arguments of `connect`. A None is left to the design, or to the firmware."""

    port: str
    safe_range: Range
    setpoint: float | None
    period: float | None
    limits: Range | None
    out: Path
    seed: int
    audience: Audience = field(repr=False)
    consent: Consent = field(repr=False)
    force: bool = False


class Excitation(NamedTuple):
    signal: str = "auto"
    amplitude: float | None = None
    duration: float | None = None
    current: Sequence[float] | None = None


class Refinement(NamedTuple):
    trials: int
    optimizer: str
    widen: float
    amplitude: float | None
    duration: float | None
    current: Sequence[float] | None
    name: str


class Tried(NamedTuple):
    """The result of one trial of a design: its measured figures beside the predicted ones.

    `status` is "finished", or "stopped" by a guard for `reason`, and then nothing is measured. The
    `verdict` is on the design, in the light of this trial.
    """

    status: str
    reason: str
    measured: dict[str, float] | None
    predicted: dict[str, float] | None
    warnings: list[str]
    verdict: Verdict


class Connection(ABC):
    """An open rig, as `tuner.connect` returns it.

    Each command leaves the drive off, however it ends. `model` is the last that was fitted, and
    `written` lists the last command's files.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.model: Model | None = None
        self.written: list[Path] = []
        self._busy = threading.Lock()
        self._journal: Journal | None = None

    def identify(
        self,
        *,
        signal: str = "auto",
        amplitude: float | None = None,
        duration: float | None = None,
        current: Sequence[float] | None = None,
    ) -> Model:
        """Excite the plant, and fit a model. With the `current` gains, in closed loop."""
        with self._command():
            one_of("signal", signal, SIGNALS)
            _check_sizes(amplitude, duration, current)
            self.model, files = self._identify(Excitation(signal, amplitude, duration, current))
            self._write(files)
            return self.model

    def try_(
        self,
        design: Design,
        *,
        duration: float | None = None,
        controller: str | None = None,
        goal: str | None = None,
        ms: float | None = None,
    ) -> Tried:
        """Run one guarded trial of a design, and return it beside the prediction."""
        with self._command(design):
            _check_sizes(None, duration, None)
            tried, report = self._try(design, duration, _asked(controller, goal, ms))
            out = self.setup.out
            taken = any((out / name).exists() for name in ("design.json", "model.json"))
            self._write({"trial.html" if taken else "report.html": report})
            return tried

    def tune(
        self,
        design: Design | None = None,
        *,
        trials: int = 15,
        controller: str | None = None,
        goal: str | None = None,
        ms: float | None = None,
        optimizer: str = "auto",
        widen: float | None = None,
        amplitude: float | None = None,
        duration: float | None = None,
        current: Sequence[float] | None = None,
        name: str = "controller",
    ) -> Design:
        """Refine a design in few trials. Without one, identify the plant first.

        If it is cut short, the same call resumes it from the journal.
        """
        with self._command(*([] if design is None else [design])):
            check_name(name)
            _check_sizes(amplitude, duration, current)
            if one_of("optimizer", optimizer, OPTIMIZERS) == "auto" and widen is not None:
                raise InputError(
                    "--widen bounds a direct search. Add --optimizer, or leave it out."
                )
            search = (
                whole("--trials", trials, 1),
                optimizer,
                USUAL_WIDEN if widen is None else widen,
            )
            how = Refinement(*search, amplitude, duration, current, name)
            result, self.model, report = self._tune(design, how, _asked(controller, goal, ms))
            files = {
                "design-refined.json" if self._holds(design) else "design.json": to_json(result),
                **({"model.json": to_json(self.model)} if self.model else {}),
                **exported(result, name, force=self.setup.force).files,
                "report.html": report,
            }
            self._write(files)
            assert self._journal
            self._journal.close()
            return result

    def stop(self) -> None:
        """Make the command under way, and any later one, raise a RigError.

        Any thread may call this.
        """
        self.setup.audience.stop.set()

    @abstractmethod
    def close(self) -> None:
        """Release the port."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @abstractmethod
    def _identify(self, how: Excitation) -> tuple[Model, dict[str, str]]:
        """Identify the plant. Returns the model, and the text of each file to write by its name."""

    @abstractmethod
    def _try(
        self, design: Design, duration: float | None, asked: dict[str, Any]
    ) -> tuple[Tried, str]:
        """Run one trial of a design. Returns the result, and its HTML report."""

    @abstractmethod
    def _tune(
        self, design: Design | None, how: Refinement, asked: dict[str, Any]
    ) -> tuple[Design, Model | None, str]:
        """Refine a design by trials. Returns it, the refitted model if any, and the HTML report."""

    @contextmanager
    def _journaled(self, about: dict[str, Any], resume: bool) -> Iterator[Journal]:
        """Open the run's journal. Only a journal with the same `about` and seed can be resumed."""
        about = {**about, "seed": self.setup.seed}
        journal = self._journal = Journal(self.setup.out / "journal.jsonl", about, resume)
        for note in journal.notes:
            self.setup.audience.say(note)
        try:
            yield journal
        except (DeadEnd, InfeasibleError, InputError):
            journal.close()  # Its trials would only lead here again.
            raise

    @contextmanager
    def _command(self, *designs: Design) -> Iterator[None]:
        """Wrap a command: take the rig's lock, check the designs, and word any error for a rig.

        `designs` are those that the command would put on the machine.
        """
        if not self._busy.acquire(blocking=False):
            raise InputError("The rig is busy with another command. Wait for it, or call stop().")
        try:
            with worded_errors(on_a_rig=True), _other_flags_placed(), no_full_collections():
                self.setup.audience.check()
                for design in designs:
                    _check_design(design)
                    cleared(design, self.setup.force)
                yield
        finally:
            self._busy.release()

    def _write(self, files: dict[str, str]) -> None:
        self.written = write_files(self.setup.out, files, say=self.setup.audience.say)
        self.setup.audience.wait()

    def _holds(self, start: Design | None) -> bool:
        """Whether the folder's design.json is the starting design, which must be kept."""
        try:
            return start is not None and load(self.setup.out / "design.json") == start
        except InputError:
            return False


@contextmanager
def _other_flags_placed() -> Iterator[None]:
    """Where an error advises a flag that a rig does not take, add which command does take it.

    Such errors come from `fit` and `tune`, which a rig calls.
    """
    try:
        yield
    except (InputError, InfeasibleError, DeadEnd) as error:
        others = [flag for flag in dict.fromkeys(flags_in(str(error))) if flag not in FLAGS]
        if others and "tuner tune" not in str(error):
            error.args = (
                f"{error} A rig takes no {' or '.join(others)}: identify it, and give that to "
                "tuner fit with its log, or to tuner tune with its model.",
            )
        raise


def _asked(controller: str | None, goal: str | None, ms: float | None) -> dict[str, Any]:
    asked = {"controller": controller, "goal": goal and one_of("goal", goal, GOALS), "ms": ms}
    if ms is not None:
        above("--ms", ms, 1)
    return {name: value for name, value in asked.items() if value is not None}


def _check_design(design: object) -> None:
    if not isinstance(design, Design):
        raise InputError(f"A {type(design).__name__} has no gains. Give a design from tuner.tune.")


def _check_sizes(amplitude: float | None, duration: float | None, current: Any) -> None:
    if amplitude is not None and not finite("--amplitude", amplitude):
        raise InputError("--amplitude is 0, which is no step. Give its size, or leave it out.")
    if duration is not None:
        above("--duration", duration, 0)
    if current is not None:
        if not hasattr(current, "__len__") or len(current) != 3:
            raise InputError(f"--current is {current!r}. Give kp, ki and kd.")
        kp, _, _ = (finite("A value of --current", gain) for gain in current)
        if not kp or min(gain * kp for gain in current) < 0:
            raise InputError("--current needs a kp that is not 0, and gains of one sign.")
