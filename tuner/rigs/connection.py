"""What every rig offers, whichever firmware it runs."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self

from firmware_bridge.export.names import check_name
from firmware_bridge.messages import option
from hil.collector import no_full_collections
from tuner.designs.judging.verdict import Verdict, cleared, verdict
from tuner.errors import InputError
from tuner.exports.export import exported
from tuner.options.keywords import takes
from tuner.options.rigs import (
    ON_A_CONNECTION,
    USUAL_WIDEN,
    ExcitationOptions,
    ExploreOptions,
    IdentifyOptions,
    RefineOptions,
    TryOptions,
)
from tuner.report.rig_page import render_trials
from tuner.results.design import Design
from tuner.results.exploration import Exploration
from tuner.results.model import Model
from tuner.rigs.drivers.driver import Driver
from tuner.rigs.request import RigRequest
from tuner.storage.files import exploration_files, load, render_files, to_json
from tuner.storage.folder import write_files

_USUAL_MAP: dict[str, Any] = {"span": 3.0, "trials": 20}
"""A map on a rig is far smaller than one on a model, as each point is a trial."""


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

    @takes(IdentifyOptions, *ON_A_CONNECTION)
    def identify(self, options: IdentifyOptions) -> Model:
        """Excite the plant, log its response, and fit a model.

        Parameters
        ----------
        (The declared options follow.)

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
            request = self._request(**options.changed(IdentifyOptions))
            with self.driver.job(request) as job:
                model, runs = job.identify()
            self.model = model
            self._write(job.logs(runs) | render_files(model, None))
            return model

    @takes(TryOptions, *ON_A_CONNECTION)
    def try_(self, design: Design, options: TryOptions) -> Tried:
        """Run one guarded trial of a design, and return it beside the prediction.

        Parameters
        ----------
        design : Design
            The controller to try, as `tuner.tune` or `tune` returns it.
        (The declared options follow.)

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
            request = self._request(
                command="try", design=design, asked=_asked(options), duration=options.duration
            )
            with self.driver.job(request) as job:
                result = job.trial(design)
            setup, (trial,) = self.setup, result.trials
            report = render_trials(result, job.exhibit(result), setup.port, force=setup.force)
            taken = any((setup.out / name).exists() for name in ("design.json", "model.json"))
            self._write({"trial.html" if taken else "report.html": report})
            judged = result.design.warnings, verdict(result.design)
            run = trial.run
            return Tried(run.status, run.reason, trial.measured, trial.predicted, *judged)

    @takes(RefineOptions, *ON_A_CONNECTION)
    def tune(self, design: Design | None = None, *, options: RefineOptions) -> Design:
        """Refine a design in few trials. Without one, identify the plant first.

        If it is cut short, the same call resumes it from the journal.

        Parameters
        ----------
        design : Design, optional
            The design to start from.
        (The declared options follow.)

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
            check_name(name := options.name)
            if options.optimizer == "auto" and options.widen is not None:
                raise InputError(
                    f"{option('widen')} bounds a direct search. Add {option('optimizer')}, or "
                    "leave it out."
                )
            request = self._request(
                command="tune",
                design=design,
                asked=_asked(options),
                trials=options.trials,
                optimizer=options.optimizer,
                widen=options.widen or USUAL_WIDEN,
                **options.changed(ExcitationOptions),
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

    @takes(ExploreOptions, *ON_A_CONNECTION)
    def explore(self, design: Design, options: ExploreOptions) -> Exploration:
        """Map where the loop's behaviour changes around a PID's gains, by guarded trials.

        It needs a board that runs our own laws. If it is cut short, the same call resumes it.

        Parameters
        ----------
        design : Design
            The design at the centre of the map.
        (The declared options follow.)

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
            scope = _USUAL_MAP | {"seed": self.setup.seed} | options.changed(ExploreOptions)
            first, found = self.driver.explore(design, scope.pop("duration", None), scope)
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
        """Make a command's request, with the connection's seed and force."""
        request = RigRequest(seed=self.setup.seed, force=self.setup.force, **arguments)
        if (gains := request.current) and (not gains[0] or min(gains) < 0 < max(gains)):
            raise InputError(
                f"{option('current')} needs a kp that is not 0, and gains of one sign."
            )
        return request

    @contextmanager
    def _command(self, *designs: Design) -> Iterator[None]:
        """Wrap a command: take the rig's lock, and check the designs.

        `designs` are those that the command would put on the machine.
        """
        if not self._busy.acquire(blocking=False):
            raise InputError("The rig is busy with another command. Wait for it, or call stop().")
        try:
            with no_full_collections():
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


def _asked(options: TryOptions) -> dict[str, Any]:
    """Return the controller, the goal and the Ms limit that were given, as keywords of `tune`."""
    return {
        name: value for name, value in options.changed(TryOptions).items() if name != "duration"
    }


def _check_design(design: object) -> None:
    if not isinstance(design, Design):
        raise InputError(f"A {type(design).__name__} has no gains. Give a design from tuner.tune.")
