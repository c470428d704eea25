"""What every rig offers, whichever firmware it runs."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self

from firmware_bridge.errors import DeadEnd
from firmware_bridge.export.names import check_name
from hil.collector import no_full_collections
from tuner.choices import GOALS
from tuner.designs.judging.verdict import Verdict, cleared, verdict
from tuner.errors import InfeasibleError, InputError, above, finite, one_of, whole
from tuner.exports.export import exported
from tuner.notices import flags_in, worded_errors
from tuner.report.rig_page import render_trials
from tuner.results.design import Design
from tuner.results.exploration import Exploration
from tuner.results.model import Model
from tuner.rigs.choices import FLAGS, OPTIMIZERS, SIGNALS
from tuner.rigs.drivers.driver import Driver
from tuner.rigs.request import USUAL_TRIALS, USUAL_WIDEN, RigRequest
from tuner.storage.files import exploration_files, load, render_files, to_json
from tuner.storage.folder import write_files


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


class Connection:
    """An open rig, as `tuner.connect` returns it.

    Each command leaves the drive off, however it ends, and writes its files to the folder `out`.

    Attributes
    ----------
    model : Model or None
        The model that the last `identify` or `tune` fitted.
    written : list of Path
        The last command's files.
    """

    def __init__(self, driver: Driver) -> None:
        self.driver, self.setup = driver, driver.setup
        self.model: Model | None = None
        self.written: list[Path] = []
        self._busy = threading.Lock()

    def identify(
        self,
        *,
        signal: str = "auto",
        amplitude: float | None = None,
        duration: float | None = None,
        current: Sequence[float] | None = None,
    ) -> Model:
        """Excite the plant, log its response, and fit a model.

        Parameters
        ----------
        signal : {"auto", "step", "prbs", "relay", "chirp"}
            The excitation. "auto" is a step, then further experiments while the model is uncertain
            at crossover. A closed loop, and so any stock firmware, takes only steps.
        amplitude : float, optional
            The size of the step. In open loop it is in the drive's units, and by default a quarter
            of the limits. In closed loop it is in the reading's units.
        duration : float, optional
            The length of the step in seconds. By default it is found from the response.
        current : sequence of float, optional
            A kp, ki and kd that are known to work. The plant is then identified in closed loop
            under them, at the connection's setpoint. A printer reports its own, and takes none.

        Returns
        -------
        Model
            The fitted model. It is written as model.json, with the logs and a report.

        Raises
        ------
        ValueError
            If an argument is bad, or does not suit this rig.
        RigError
            If the run had to end, as on a fault or after `stop`.
        """
        with self._command():
            one_of("signal", signal, SIGNALS)
            request = self._request(
                signal=signal, amplitude=amplitude, duration=duration, current=current
            )
            with self.driver.job(request) as job:
                model, runs = job.identify()
            self.model = model
            self._write(job.logs(runs) | render_files(model, None))
            return model

    def try_(
        self,
        design: Design,
        *,
        duration: float | None = None,
        controller: str | None = None,
        goal: str | None = None,
        ms: float | None = None,
    ) -> Tried:
        """Run one guarded trial of a design, and return it beside the prediction.

        Parameters
        ----------
        design : Design
            The controller to try, as `tuner.tune` or `tune` returns it.
        duration : float, optional
            The length of the trial in seconds; on a printer, of the hold after the heat-up. By
            default it suits the predicted response.
        controller : str, optional
            Another kind of controller to try in the design's place, such as "pi". It is first tuned
            on the design's model. Stock firmware takes neither this nor the next two.
        goal : str, optional
            The goal for such a controller, as in `tuner.tune`.
        ms : float, optional
            The limit on such a controller's sensitivity peak, Ms. It must be above 1.

        Returns
        -------
        Tried
            The trial's `status` and `reason`, its `measured` and `predicted` figures, and the
            `warnings` and `verdict` on the design. A trial that a guard stops is not an error. The
            report is written as report.html, or as trial.html beside an earlier result.

        Raises
        ------
        ValueError
            If an argument is bad, or does not suit this rig.
        RigError
            If the run had to end, as on a fault or after `stop`.
        """
        with self._command(design):
            asked = _asked(controller, goal, ms)
            request = self._request(command="try", design=design, asked=asked, duration=duration)
            with self.driver.job(request) as job:
                result = job.trial(design)
            setup, (trial,) = self.setup, result.trials
            report = render_trials(result, job.exhibit(result), setup.port, force=setup.force)
            taken = any((setup.out / name).exists() for name in ("design.json", "model.json"))
            self._write({"trial.html" if taken else "report.html": report})
            judged = result.design.warnings, verdict(result.design)
            run = trial.run
            return Tried(run.status, run.reason, trial.measured, trial.predicted, *judged)

    def tune(
        self,
        design: Design | None = None,
        *,
        trials: int = USUAL_TRIALS,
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

        Parameters
        ----------
        design : Design, optional
            The design to start from.
        trials : int
            The most trials to spend. Stock firmware spends no more than five.
        controller : str, optional
            The kind of controller, such as "pi" or "pid". By default it is the design's.
        goal : str, optional
            What to optimise, as in `tuner.tune`. By default it is the design's.
        ms : float, optional
            The limit on the sensitivity peak, Ms, above 1. By default it is the design's.
        optimizer : {"auto", "cacm", "ga"}
            "auto" refits a model to the trials, and tunes on that. The others search directly on
            the rig, with no model. They need 13 trials or more, and a board that runs our own laws.
        widen : float, optional
            The factor by which a direct search may raise or lower each gain. By default it is 2.
        amplitude : float, optional
            The size of the identifying step, as in `identify`.
        duration : float, optional
            The length of each trial in seconds, as in `try_`.
        current : sequence of float, optional
            A kp, ki and kd under which to identify in closed loop, as in `identify`.
        name : str
            The name of the exported controller and of its files.

        Returns
        -------
        Design
            The refined design. It is written with its export, a report and any model, as
            design.json, or as design-refined.json if that file holds the starting design.

        Raises
        ------
        ValueError
            If an argument is bad, or does not suit this rig.
        RigError
            If the run had to end, as on a fault or after `stop`.
        InfeasibleError
            If no controller meets the requirements on the rig's model.
        """
        with self._command(*([] if design is None else [design])):
            check_name(name)
            if one_of("optimizer", optimizer, OPTIMIZERS) == "auto" and widen is not None:
                raise InputError(
                    "--widen bounds a direct search. Add --optimizer, or leave it out."
                )
            request = self._request(
                command="tune",
                design=design,
                asked=_asked(controller, goal, ms),
                amplitude=amplitude,
                duration=duration,
                current=current,
                trials=whole("--trials", trials, 1),
                optimizer=optimizer,
                widen=USUAL_WIDEN if widen is None else widen,
            )
            with self.driver.job(request) as job:
                result = job.refine(design)
            setup, refined, self.model = self.setup, result.design, result.model
            report = render_trials(result, job.exhibit(result), setup.port, name, setup.force)
            files = {
                "design-refined.json" if self._holds(design) else "design.json": to_json(refined),
                **({"model.json": to_json(self.model)} if self.model else {}),
                **exported(refined, name, force=setup.force).files,
                "report.html": report,
            }
            self._write(files)
            self.driver.journal.close()
            return refined

    def explore(
        self,
        design: Design,
        duration: float | None = None,
        *,
        gains: tuple[str, str] | None = None,
        span: float = 3.0,
        trials: int = 20,
    ) -> Exploration:
        """Map where the loop's behaviour changes around a PID's gains, by guarded trials.

        It needs a board that runs our own laws. If it is cut short, the same call resumes it.

        Parameters
        ----------
        design : Design
            The design at the centre of the map.
        duration : float, optional
            The length of each trial in seconds, as in `try_`.
        gains : pair of str, optional
            The two of "kp", "ki", "kd" and "tf" to vary. By default they are kp and ki.
        span : float
            The factor by which each may be raised or lowered.
        trials : int
            How many candidates to visit. Those that the model finds unsafe are not run.

        Returns
        -------
        Exploration
            Each candidate with its outcome. It is written with a report.

        Raises
        ------
        ValueError
            If an argument is bad, or does not suit this rig.
        RigError
            If the run had to end, as on a fault or after `stop`.
        """
        with self._command(design):
            _check_sizes(None, duration, None)
            scope: dict[str, Any] = {"span": span, "trials": trials, "seed": self.setup.seed}
            if gains is not None:
                scope["gains"] = gains
            first, found = self.driver.explore(design, duration, scope)
            self._write(exploration_files(first, found))
            if len(found.visits) == found.trials:
                self.driver.journal.close()
            return found

    def stop(self) -> None:
        """Switch the drive off: the command under way, and any later one, raises a RigError.

        Any thread may call this. It does not wait for the command to end.
        """
        self.setup.audience.stop.set()

    def close(self) -> None:
        """Release the port. Leaving a `with` block does this too."""
        self.driver.port.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _request(self, **arguments: Any) -> RigRequest:
        """Make a command's request, with its sizes checked and the connection's seed and force."""
        request = RigRequest(seed=self.setup.seed, force=self.setup.force, **arguments)
        _check_sizes(request.amplitude, request.duration, request.current)
        return request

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
