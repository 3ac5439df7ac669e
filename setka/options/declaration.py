"""How an option is declared. Its flag, its help, its key in a job file and its Python keyword all follow from that."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

from setka.options.values import Number, Text

NETWORK_COMMANDS = ("adjust", "design", "compare", "sweep", "simulate", "optimize", "convert")
SOLVING_COMMANDS = tuple(command for command in NETWORK_COMMANDS if command != "convert")


@dataclass(frozen=True)
class Section:
    """A heading of `--help`, and the commands that take the options under it."""

    title: str
    commands: tuple[str, ...]


READING = Section("reading", NETWORK_COMMANDS)
FIELD_BOOKS = Section("field books", NETWORK_COMMANDS)
DATUM = Section("control and datum", NETWORK_COMMANDS)
INSTRUMENT = Section("instrument, for observations without a sigma", NETWORK_COMMANDS)
REDUCTIONS = Section("reductions", NETWORK_COMMANDS)
FRAMES = Section("reference frames", NETWORK_COMMANDS)
VECTORS = Section("GNSS vectors that have sigmas of their own", NETWORK_COMMANDS)
EXTRA_UNKNOWNS = Section("extra unknowns", ("adjust", "design", "compare", "sweep", "simulate"))
ESTIMATION = Section("estimation", ("adjust", "compare"))
TOLERANCES = Section("tolerances", ("adjust", "design", "optimize"))
STANDARDS = Section("closures and standards", ("adjust", "design"))
PRESENTATION = Section("the report", ("adjust", "design", "compare", "sweep"))
TESTS = Section("tests and solver", SOLVING_COMMANDS)
SECTIONS = (
    *(INSTRUMENT, DATUM, REDUCTIONS, FRAMES, VECTORS, ESTIMATION, EXTRA_UNKNOWNS, FIELD_BOOKS, READING),
    *(TOLERANCES, STANDARDS, PRESENTATION, TESTS),
)
_AMERICAN_SPELLINGS = {"centring": "centering", "levelling": "leveling"}


def sections_for(command: str) -> tuple[Section, ...]:
    """The sections in the order of a command's help, with the most used first."""
    if command in ("design", "optimize"):
        return (TOLERANCES, *(section for section in SECTIONS if section is not TOLERANCES))
    return SECTIONS


def with_british_spelling(name: str) -> str:
    """The declared name of an option that was spelt the American way."""
    for british, american in _AMERICAN_SPELLINGS.items():
        name = name.replace(american, british)
    return name


@dataclass(frozen=True)
class Option:
    """The declaration of one option."""

    name: str  # the Python keyword, and the setting in a table's header
    type: Text
    section: Section
    help: str
    default: Any = None  # in Python's units
    without: str = ""  # a sentence on what happens by default, where that is not a number
    commands: tuple[str, ...] = ()  # if they are not those of its section
    adds_up: bool = False  # a flag adds to the job file's list, where otherwise it replaces the value
    implies: str = ""  # a switch that goes on when a caller or a job file gives this option
    is_written_to_tables: bool = True  # `convert` puts it into the header of tables that repeat a job.

    @property
    def key(self) -> str:
        """Its name in a job file."""
        return self.name.replace("_", "-")

    @property
    def flag(self) -> str:
        return f"--{self.key}"

    @property
    def spellings(self) -> list[str]:
        """The flag, and its American spelling if that differs."""
        american = [self.flag.replace(word, other) for word, other in _AMERICAN_SPELLINGS.items() if word in self.flag]
        return [self.flag, *american]

    def is_taken_by(self, command: str) -> bool:
        return command in (self.commands or self.section.commands)

    def flag_help(self) -> str:
        """The help of the flag, with its unit and its default."""
        words = [self.help]
        if isinstance(self.type, Number) and self.type.unit:
            words.append(f"The unit is {self.type.unit}.")
        if type(self.default) in (int, float):
            words.append(f"The default is {self.type.from_python(self.default):g}.")
        elif self.without:
            words.append(self.without)
        return " ".join(words)

    def python_help(self) -> str:
        """The help of the Python keyword, with its unit and what happens without it."""
        words = [self.help]
        if isinstance(self.type, Number) and self.type.unit:
            words.append(f"The unit is {self.type.python_unit or self.type.unit}.")
        if self.without:
            words.append(self.without)
        return " ".join(words)


def option(default: Any, type: Text, section: Section, help: str, **details: Any) -> Any:
    """Declare a dataclass's field as an option. It takes the field's name."""
    return field(default=default, metadata={"option": Option("", type, section, help, default, **details)})


def options_of(cls: Any) -> dict[str, Option]:
    """The options that a dataclass declares, by name."""
    return {part.name: replace(part.metadata["option"], name=part.name) for part in fields(cls)}
