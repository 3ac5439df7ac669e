"""One user's work: the history of states, and the view of the newest, which a thread keeps up to date."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from setka.engine.stages import DONE_BEFORE
from setka.support.confinement import Confinement
from setka.support.errors import InputError
from setka.workbench import actions
from setka.workbench.actions import ACTIONS, Arguments, text_in
from setka.workbench.folder import Folder, stamp_of
from setka.workbench.form import text_of
from setka.workbench.state import State
from setka.workbench.worker import Stopped, Worker

_MOST_STEPS = 500  # that can be undone


class Session:
    """All its methods may be called from any thread."""

    def __init__(self, files: Sequence[Path] = ()) -> None:
        self.folder = Folder(Confinement.of(Path.cwd(), files))
        self._worker = Worker(self.folder.confinement)
        self._changed = threading.Condition()
        self._history = [State(self.folder.with_files(State().job, files))]
        self._place = 0  # of the current state in the history
        self._saved: dict[str, Any] = {}  # for each command, what was last saved
        self._version = 0  # grows with everything that the page should show
        self._asked = 1  # the number of the newest request to compute
        self._computing = 0  # and that of the one that was begun last
        self._view: dict[str, Any] = {"number": 0}
        self._progress = ("starting", 0.0)
        self._wants_rereading = False
        self._is_cancelled = False
        self._is_closed = False
        threading.Thread(target=self._keep_computing, daemon=True).start()

    @property
    def _state(self) -> State:
        return self._history[self._place]

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._announce()
        self._worker.stop()

    def _announce(self) -> None:
        self._version += 1
        self._changed.notify_all()

    def _recompute(self) -> None:
        self._asked += 1
        self._announce()

    def _keep_computing(self) -> None:
        """Compute the current state whenever it is newer than the view. States in between are skipped."""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._is_closed or self._asked > self._view["number"])
                if self._is_closed:
                    return
                number, state, reread = self._asked, self._state, self._wants_rereading
                self._computing = number
                self._wants_rereading = self._is_cancelled = False
                self._progress = ("reading", 0.0)
            try:
                view = self._worker.call("compute", state, reread, on_stage=self._note_stage)
            except (Stopped, InputError) as error:
                cause = (
                    "cancelled"
                    if self._is_cancelled
                    else str(error) or "the computation ended, perhaps for lack of memory"
                )
                files = [{"name": str(path), "format": ""} for path in state.current_job.files]
                view = {"errors": [{"text": cause, "remedies": []}], "files": files, "was_stopped": True}
            with self._changed:
                self._view = view | {"number": number, "command": state.command}
                self._announce()

    def _note_stage(self, name: str) -> None:
        self._progress = (name, max(self._progress[1], DONE_BEFORE.get(name, 0.0)))

    def _change(self, change: Callable[[State], State]) -> None:
        with self._changed:
            state = change(self._state)
            if state != self._state:
                self._history = [*self._history[: self._place + 1][-_MOST_STEPS:], state]
                self._place = len(self._history) - 1
            self._recompute()

    def act(self, name: str, arguments: Arguments) -> None:
        """Do what the page asks for. A refusal is an `InputError`, and changes nothing."""
        with self._changed:
            if name in ("undo", "redo"):
                self._place = min(max(self._place + (1 if name == "redo" else -1), 0), len(self._history) - 1)
                self._recompute()
            elif name == "reread":
                self._wants_rereading = True
                self._recompute()
            elif name == "cancel":
                if self._computing > self._view["number"]:
                    self._is_cancelled = True
                    self._asked = self._computing
                    self._worker.stop()
            elif name == "open_example":
                job = self.folder.example(text_in(arguments, "name"))
                self._change(lambda state: replace(state, job=job, is_planning=False))
            elif name in ACTIONS:
                self._change(lambda state: ACTIONS[name](state, arguments))
            else:
                raise InputError(f"there is no action '{name[:60]}'")

    def drop(self, files: Mapping[str, bytes]) -> None:
        """Keep dropped files, and add them to the job that is shown."""

        def with_dropped(state: State) -> State:
            return actions.with_job(state, self.folder.with_files(state.current_job, self.folder.store(files)))

        self._wants_rereading = self._wants_rereading or bool(self._view.get("errors"))
        self._change(with_dropped)

    def save(self, name: str) -> dict[str, str]:
        with self._changed:
            saved = self.folder.save(self._state, name)
            self._saved[self._state.command] = self._savable()
            self._announce()
            return saved

    def _savable(self) -> Any:
        return self._state.plan if self._state.is_planning else self._state.job

    def ask(self, method: str, *arguments: Any) -> Any:
        """Ask the worker about the current state, once that has been computed."""
        with self._changed:
            self._changed.wait_for(lambda: self._is_closed or self._asked <= self._view["number"])
        try:
            return self._worker.call(method, *arguments)
        except Stopped:
            raise InputError("the computation was stopped") from None

    def status(self, known_version: int, known_view: int, patience: float) -> dict[str, Any]:
        """What the page shows. This waits up to `patience` seconds for news, and leaves out a view that it has."""
        with self._changed:
            is_busy = self._asked > self._view["number"]
            self._changed.wait_for(lambda: self._version != known_version, min(patience, 0.25) if is_busy else patience)
            state = self._state
            stamps = self._view.get("stamps", {})
            return {
                "version": self._version,
                "command": state.command,
                "options": {name: text_of(name, value) for name, value in state.current_job.flags.items()},
                "has_job": bool(state.job.files),
                "plan": {
                    "points": [point._asdict() for point in state.plan.points],
                    "sights": [sight._asdict() for sight in state.plan.sights],
                },
                "can_undo": self._place > 0,
                "can_redo": self._place < len(self._history) - 1,
                "is_saved": self._saved.get(state.command) == self._savable(),
                "save_name": self.folder.unused_name("plan" if state.is_planning else "job"),
                "progress": self._progress if self._asked > self._view["number"] else None,
                "changed_files": [name for name, stamp in stamps.items() if stamp_of(Path(name)) != stamp],
                "view": None if self._view["number"] == known_view else self._view,
            }
