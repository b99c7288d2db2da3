"""Running a user's script without starting a program, writing a file or changing the folder."""

from collections.abc import Sequence
from pathlib import Path

from ....engine import new_engine
from ....errors import InputError
from ...tables.text import decoded
from . import rules
from .paths import is_absolute, places
from .words import Word, filled_in, full_name, fully_named, statements, words_of

REDEFINED, CONTROLS_UNSETTLED = 266, 485  # OpenDSS's numbers for two warnings


class StatementError(Exception):
    """An error in one statement. The message says what is wrong and how to fix it."""


class Script:
    """Runs a script in a new `engine`, and records the `commands` that rebuild its circuit.

    `files` lists every file read, and `passed_over` the commands and options that were skipped.
    """

    def __init__(self, path: Path) -> None:
        self.engine = new_engine()
        self.commands: list[str] = []
        self.files: list[Path] = []
        self.passed_over: set[str] = set()
        self.notes: list[str] = []
        self.settled = True  # whether the controls converged in every solution
        self._variables: dict[str, Word] = {}
        self._running: list[Path] = []
        self._folder = path.resolve().parent
        self.send("set defaultbasefrequency=60")
        self._run_file(path.resolve())

    def send(self, command: str) -> None:
        """Run a command of gridid's own, or one that has been vetted."""
        self.engine.Text.Command(command)
        self.commands.append(command)

    def solve(self, command: str = "solve") -> None:
        """Solve a snapshot. Faults are disabled first, or they would trip the protection."""
        from opendssdirect import DSSException

        self.send("set maxiterations=200 maxcontroliter=200")
        if any(name.startswith("Fault.") for name in self.engine.Circuit.AllElementNames()):
            self.send("batchedit fault..* enabled=no")
        try:
            self.send(command)
        except DSSException as error:
            if error.args[0] != CONTROLS_UNSETTLED:
                raise
            self.settled = False

    def _run_file(self, path: Path) -> None:
        from opendssdirect import DSSException

        try:
            text = decoded(path.read_bytes())[0]
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        self.files.append(path)
        self._running.append(path)
        self._folder = path.parent
        for number, line in statements(text):
            try:
                self._run(words_of(line, self._variables))
            except StatementError as error:
                raise InputError(f"{path}, line {number}: {error}") from error
            except DSSException as error:
                cause = " ".join(str(error.args[-1]).split())[:200]
                raise InputError(
                    f"{path}, line {number}: OpenDSS cannot read it ({cause}); correct it"
                ) from error
        self._running.pop()

    def _run(self, words: list[Word]) -> None:
        if words and words[0].name:
            self._assign(words[0], words[1:])
        elif words and words[0].value:
            self._command(words[0].value, words[1:])

    def _command(self, written: str, rest: list[Word]) -> None:
        command = full_name(written, rules.language().commands)
        command = rules.SAME_AS.get(command or "", command)
        if command in rules.PASSED_COMMANDS:
            self.passed_over.add(command)
        elif command in rules.EDITING_COMMANDS:
            self._edit(command, rest)
        elif command in ("redirect", "compile"):
            self._include(_first_value(rest), stay=command == "compile")
        elif command == "cd":
            self._change_folder(_first_value(rest))
        elif command == "var":
            self._define(rest)
        elif command in ("set", "solve"):
            self._set(rest)
            if command == "solve":
                self.solve()
        elif command in rules.SOLVING_COMMANDS:
            self.solve(command)
        elif command in rules.RUN_COMMANDS:
            self.send(_joined(command, rest))
        else:
            raise StatementError(_cannot_follow(written))

    def _assign(self, first: Word, rest: list[Word]) -> None:
        """Run `Line.a.length=2`, or `length=2` for the element that was named last."""
        name = filled_in(Word("", first.name), self._variables).value
        element, _, attribute = name.rpartition(".")
        properties = [first._replace(name=attribute), *rest]
        if element:
            self._edit("edit", [Word("", element, in_quotes=True), *properties])
        else:
            self._edit("more", properties)

    def _edit(self, command: str, words: list[Word]) -> None:
        from opendssdirect import DSSException

        element, kind = [], self._active_class()
        if command in ("new", "edit", "batchedit"):
            element, words = words[:1], words[1:]
            name = _first_value(element)
            if "." not in name:  # it is then of the class that was named last
                name = f"{kind}.{name}"
                element = [Word("", name, in_quotes=True)]
            kind = name.partition(".")[0].lower()
        words = [*element, *(self._with_file(word) for word in self._safe(kind, words))]
        try:
            self.send(_joined(command, words))
        except DSSException as error:
            if error.args[0] != REDEFINED:
                raise
            self.notes.append(f"{element[0].value} is defined twice, and the second edits it.")
            self.send(_joined("edit", words))

    def _active_class(self) -> str:
        if not self.engine.Basic.NumCircuits():
            return ""
        return self.engine.ActiveClass.ActiveClassName().lower()

    def _safe(self, kind: str, words: list[Word]) -> list[Word]:
        """Return `words` without the properties that must not reach the engine."""
        kind, kept = "vsource" if kind == "circuit" else kind, []
        if kind not in rules.GUARDED_CLASSES:
            return words
        for word in fully_named(words, rules.language().properties[kind]):
            if rules.is_passed_over(kind, word.name, word.value):
                self.passed_over.add(f"{word.name}=")
            else:
                kept.append(word)
        return kept

    def _with_file(self, word: Word) -> Word:
        """Return `word` with the absolute path in `csvfile=NAME` or `mult=(file=NAME)`."""
        if word.name in rules.FILE_PROPERTIES:
            self.files.append(path := self._find(word.value))
            return Word(word.name, str(path), in_quotes=True)
        inner = words_of(word.value, self._variables) if "=" in word.value else []
        if inner and (name := full_name(inner[0].name, ("file", "sngfile", "dblfile"))):
            inner[0] = self._with_file(inner[0]._replace(name=name))
            return Word(word.name, " ".join(map(str, inner)), in_quotes=True)
        return word

    def _set(self, words: list[Word]) -> None:
        for word in fully_named(words, rules.language().options):
            value = word.value.lower()
            if word.name == "datapath":
                self._change_folder(word.value)
            elif (word.name, value[0]) in (("mode", "a"), ("cktmodel", "p")):
                raise StatementError(_cannot_follow(f"Set {word}"))  # autoadd, positive sequence
            elif word.name == "controlmode" and value[0] != "o":
                self.send("set controlmode=static")  # a snapshot has no time for delays
            elif word.name in rules.RUN_OPTIONS:
                self.send(_joined("set", [word]))
            elif word.name in rules.PASSED_OPTIONS:
                self.passed_over.add(f"set {word.name}")
            else:
                raise StatementError(_cannot_follow(f"Set {word}"))

    def _define(self, words: list[Word]) -> None:
        for word in words:
            if word.name:
                self._variables[word.name] = word
                self.send(_joined("var", [word]))  # for variables used inside arrays

    def _include(self, name: str, stay: bool) -> None:
        """Run another file. With `stay` (`Compile`), later paths are relative to its folder."""
        path, before = self._find(name, f"{name}.dss"), self._folder
        if path in self._running:
            raise StatementError(f"{path.name} includes itself; remove the loop of Redirects")
        self._run_file(path)
        self._folder = path.parent if stay else before

    def _change_folder(self, name: str) -> None:
        folders = (place for place in places(name, self._folder) if place.is_dir())
        self._folder = next(folders, self._folder)

    def _find(self, *names: str) -> Path:
        for folder in (self._folder, self._running[-1].parent):
            for name in names:
                for place in filter(Path.is_file, places(name, folder)):
                    if is_absolute(name) and not Path(name).exists():
                        self.notes.append(f"{name} is not here, so {place} was read.")
                    return place
        if is_absolute(names[0]):
            raise StatementError(f"there is no file {names[0]}; edit the path")
        raise StatementError(
            f"there is no file {names[0]} in {self._folder}; put it there, or edit the path"
        )


def _first_value(words: Sequence[Word]) -> str:
    if not words or not words[0].value:
        raise StatementError("a name is missing after the command; add it")
    return words[0].value


def _joined(command: str, words: Sequence[Word]) -> str:
    for word in words:
        if word.value.startswith("@"):
            raise StatementError(f"{word.value} has no value; define it with `var` first")
    return " ".join([command, *map(str, words)])


def _cannot_follow(statement: str) -> str:
    return (
        f"cannot follow `{statement[:40]}`, which may change the network; remove it, or run the "
        "script in OpenDSS and give the files that `Save Circuit` writes"
    )
