"""What the page has been given, and what has been worked out from it. All of it is in memory."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import msgspec

import tuner
from firmware_bridge.messages import option
from firmware_bridge.user_file import UserFile
from tuner.controllers.fuzzy_file.structure import FileStructure
from tuner.controllers.fuzzy_file.structure import Options as RuleOptions
from tuner.designs.base.task import Task
from tuner.designs.request.loop import choose_loop
from tuner.designs.solving.second_round import task_for
from tuner.errors import InputError
from tuner.firmware import runs_firmware_of
from tuner.logs.file import MAX_BYTES, LogFile, open_log
from tuner.options.tuning import TuneOptions
from tuner.progress import Progress
from tuner.results.design import Design
from tuner.results.model import Model
from tuner.results.own_file import OwnFiles
from tuner.storage.files import to_json
from tuner.storage.project import Project, for_tuning
from tuner.ui.asked import Asked, options_of

MAX_SOURCES, MAX_HELD = 100, 2 * MAX_BYTES
Made = TypeVar("Made")


class Source(NamedTuple):
    """A log or fuzzy rules; or a model or a design, from the command line or an earlier result."""

    name: str
    content: LogFile | Model | Design
    data: bytes


class Memo:
    """A thread-safe cache of the latest results. A second caller for one waits for the first."""

    def __init__(self, size: int) -> None:
        self._size, self._lock = size, threading.Lock()
        self._slots: OrderedDict[bytes, tuple[threading.Lock, list[Any]]] = OrderedDict()

    def get(self, about: Any, make: Callable[[], Made]) -> Made:
        key = msgspec.json.encode(about, order="sorted")
        with self._lock:
            busy, held = self._slots.setdefault(key, (threading.Lock(), []))
            self._slots.move_to_end(key)
            if len(self._slots) > self._size:
                self._slots.popitem(last=False)
        with busy:
            if not held:
                held.append(make())
            return held[0]


class Desk:
    """The server's store of logs, and its cache of the models and designs made from them.

    Each tab keeps its own request, so tabs share nothing but these results.
    """

    def __init__(self) -> None:
        self._sources: OrderedDict[str, Source] = OrderedDict()
        self._lock = threading.Lock()
        self._models, self._designs = Memo(32), Memo(128)
        self.readings, self._tasks = Memo(4), Memo(16)
        self.opening: dict[str, Any] | None = None

    def add(self, name: str, data: bytes) -> dict[str, str]:
        name = "".join(sign for sign in name[:200] if sign.isprintable()) or "log"
        return self._keep(Source(name, LogFile(name, data), data))

    def add_result(self, name: str, result: Model | Design) -> dict[str, str]:
        return self._keep(Source(name, result, to_json(result).encode()))

    def open(self, job: Project) -> None:
        """Load the files and options of the command line, with which each new tab starts."""
        if job.plants or len(job.models) > (not job.logs):
            raise InputError("The page starts from logs, or from one model. Use tuner tune.")
        logs = [self.add(str(path), open_log(path).data) for path in job.logs]
        for path in job.models:
            if not isinstance(model := tuner.load(path), Model):
                raise InputError(f"{path} is a design. Give its model.json, or its log.")
            logs.append(self.add_result(str(path), model))
        self.opening = {"logs": logs, "options": options_of(job.options)}

    def sources(self, asked: Asked) -> list[Source]:
        with self._lock:
            if not asked.logs or not self._sources.keys() >= set(asked.logs):
                raise InputError("This log is no longer held. Open it again.")
            for key in asked.logs:
                self._sources.move_to_end(key)
            return [self._sources[key] for key in asked.logs]

    def model(self, asked: Asked, progress: Progress) -> Model:
        if isinstance(first := self.sources(asked)[0].content, Model):
            return first
        fitting = asked.fitting | self.earlier(asked)
        # Limits change a fit only where they cut the logged drive, so most need no new one.
        model, limits = self.fitted(asked, progress, **fitting), asked.options.get("limits")
        if limits and not limits[0] <= model.input_range[0] <= model.input_range[1] <= limits[1]:
            return self.fitted(asked, progress, **fitting | {"limits": limits})
        return model

    def fitted(self, asked: Asked, progress: Progress, **options: Any) -> Model:
        """Return the model of a request's logs under these arguments of `fit`."""
        contents = [source.content for source in self.sources(asked)]
        return self._models.get(
            (asked.logs, options), lambda: tuner.fit(*contents, progress=progress, **options)
        )

    def source(self, key: str) -> Source:
        return self.sources(Asked(logs=[key]))[0]

    def earlier(self, asked: Asked) -> dict[str, Design]:
        """Return the request's earlier design as the keyword `design`, if it has one."""
        if asked.earlier is None:
            return {}
        if not isinstance(found := self.source(asked.earlier).content, Design):
            raise InputError("The earlier result is no design. Open the log again.")
        return {"design": found}

    def tuning(self, asked: Asked, model: Model) -> dict[str, Any]:
        """Return the arguments of `tune` for a request."""
        arguments: dict[str, Any] = for_tuning(asked.tuning, model) | self.earlier(asked)
        if not asked.controller_file:
            return arguments
        # Rules are data, which are only ever parsed. So the page may take them, unlike C.
        name, _, data = self.source(asked.controller_file)
        roles = {key: arguments.pop(key) for key in RuleOptions.declared() if key in arguments}
        rules = FileStructure(OwnFiles([UserFile.of_bytes(name, data)], roles))
        return arguments | {"controller": rules}

    def is_rigs_own(self, asked: Asked) -> bool:
        """Whether a request is for a rig's design as it came, with nothing changed."""
        is_model = isinstance(self.sources(asked)[0].content, Model)
        is_changed = asked.controller_file or asked.tuning.keys() - {"force"}
        return bool(asked.earlier and is_model and not is_changed)

    def design(self, asked: Asked, progress: Progress, pareto: bool = False) -> Design:
        if self.is_rigs_own(asked) and not pareto:
            return self.earlier(asked)["design"]
        model = self.model(asked, progress)
        _require_own_firmware(model, tuning := self.tuning(asked, model))
        return self._designs.get(
            (asked.logs, asked.earlier, asked.controller_file, asked.options, pareto),
            lambda: tuner.tune(model, progress=progress, pareto=pareto, **tuning),
        )

    def task(self, asked: Asked, progress: Progress) -> Task:
        """Return the task of a request, on which any gains can be simulated."""
        model = self.model(asked, progress)
        return self._tasks.get(
            (asked.logs, asked.earlier, asked.controller_file, asked.options),
            lambda: task_for(model, **self.tuning(asked, model)),
        )

    def _keep(self, source: Source) -> dict[str, str]:
        digest = hashlib.sha256(source.data)
        digest.update(source.name.encode(errors="replace"))
        with self._lock:
            held = self._sources
            held[key := digest.hexdigest()[:24]] = source
            held.move_to_end(key)
            while len(held) > MAX_SOURCES or sum(len(s.data) for s in held.values()) > MAX_HELD:
                held.popitem(last=False)
        return {"id": key, "name": source.name}


def _require_own_firmware(model: Model, tuning: dict[str, Any]) -> None:
    """Raise InputError if a choice would, by itself, leave the firmware that wrote the log.

    A command names its files, but on the page the firmware would change out of sight.
    """
    machine = model.machine
    if not (machine and machine.target) or tuning.keys() & {"target", "design"}:
        return
    if not runs_firmware_of(machine, choose_loop(TuneOptions(**tuning), machine).target):
        raise InputError(
            f"The log's firmware, {machine.target}, cannot run that controller. Go back to its "
            f"own, or choose {option('target', 'native')} for a C header."
        )
