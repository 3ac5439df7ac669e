"""`setka sweep` and `study`."""

import importlib
import math
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from setka.adjustment.run import design
from setka.cli import inputs
from setka.cli.arguments import command_parser
from setka.cli.console import progress_bar
from setka.cli.flags import LAYOUTS, STUDIES
from setka.cli.summary import finish, notes_on_failure
from setka.engine.functions import Function
from setka.formats.exports.json_files import write_json
from setka.network.kinds import ANGULAR
from setka.options.presentation import PRESENTATION_OPTIONS
from setka.planning import sweeps
from setka.planning.parallel import Runner
from setka.planning.resolved_plan import resolved_plan
from setka.planning.sigma_sweep import sweep_from, variable_groups, varied_rows
from setka.report import from_flags
from setka.report.document import Document
from setka.report.files import DOCUMENT_EXTENSIONS, write_document, write_folder
from setka.report.planning import sigma_sweep_document
from setka.report.presenting import presented
from setka.studies import kornitsky, sokolov
from setka.studies.experiment import Experiment
from setka.support.errors import InputError
from setka.support.phrases import phrase
from setka.units import arcsec, deg, km, mm, ppm

_MOST_WITH_ELEMENTS = 1000
# For each layout: its flags, with the parameter and the unit that each stands for.
_PARAMETERS = {
    "chain": {
        "n": ("n", 1),
        "a": ("side", km),
        "l": ("advance", 1),
        "mu": ("azimuth_sigma", arcsec),
        "m_a": ("sigma", mm),
    },
    "squares": {
        "n": ("n", 1),
        "a": ("side", km),
        "mu": ("angle_sigma", arcsec),
        "q": ("q", 1),
        "m_ends": ("end_azimuth_sigma", arcsec),
        "m_line": ("line_azimuth_sigma", arcsec),
        "m_length": ("line_relative_sigma", ppm),
    },
    "filling": {
        "rows": ("rows", 1),
        "columns": ("columns", 1),
        "a": ("side", km),
        "gamma": ("angle", deg),
        "m_a": ("sigma", mm),
    },
}
_LAYOUT_FLAGS = {"layout", "elements", *(flag for flags in _PARAMETERS.values() for flag in flags)}
_ALWAYS = {"command", "files", "output", "workers", "scheduler", *PRESENTATION_OPTIONS}


def sweep(arguments: Namespace) -> None:
    """Sweep a built-in layout, or the sigmas of the user's files."""
    layout = LAYOUTS[arguments.layout or "chain"]
    defaults = vars(command_parser("sweep").parse_args([]))
    given = {flag for flag, value in vars(arguments).items() if value != defaults.get(flag)} - _ALWAYS
    allowed = {"layout", *_PARAMETERS[layout]}
    if layout == "chain":
        allowed.add("elements")
    stray = given & _LAYOUT_FLAGS if arguments.files else given - allowed
    if stray:
        subject = "a sweep of files" if arguments.files else f"the layout '{layout}'"
        raise InputError(f"--{min(stray).replace('_', '-')} does not apply to {subject}")
    from_flags.presentation_of(arguments)  # so that an unknown language is refused at once
    with progress_bar("Sweep") as progress:
        running = {"workers": arguments.workers, "scheduler": arguments.scheduler, "progress": progress}
        document, fits = (
            (_sweep_of_files(arguments, running), None)
            if arguments.files
            else _sweep_of_layout(layout, arguments, running)
        )
    document = presented(document, from_flags.presentation_of(arguments))
    written = _write(document, arguments.output, [str(path) for path in arguments.files])
    for folder in (path for path in arguments.output if fits and _is_folder(path)):
        write_json(folder / "fit.json", "setka-fit", fits or {})
        written.insert(2, folder / "fit.json")
    finish(document, written)


def _sweep_of_layout(
    layout: str, arguments: Namespace, running: dict[str, Any]
) -> tuple[Document, dict[str, Any] | None]:
    """The report of a built-in layout and, for the chain, the content of fit.json."""
    parameters: dict[str, Any] = {
        name: np.array(values) * unit
        for flag, (name, unit) in _PARAMETERS[layout].items()
        if (values := getattr(arguments, flag))
    }
    if layout == "squares":
        return kornitsky.sweep_document(sweeps.sweep_squares(**parameters, **running)), None
    if layout == "filling":
        return sokolov.sweep_document(sweeps.sweep_filling(**parameters, **running)), None
    lists = {**(sweeps.sweep_chain.__kwdefaults__ or {}), **parameters}
    count = math.prod(np.size(lists[name]) for name, _ in _PARAMETERS[layout].values())
    elements = bool(arguments.output) and (arguments.elements or count <= _MOST_WITH_ELEMENTS)
    experiment = Experiment(sweeps.sweep_chain(**parameters, elements=elements, **running))
    return experiment.document(), experiment.fit_content()


def _sweep_of_files(arguments: Namespace, running: dict[str, Any]) -> Document:
    """Vary the sigma of each group or datum that --vary names, or else of every group."""
    options, network = inputs.load(arguments)
    if arguments.sigmas and not arguments.vary:
        raise InputError("--sigmas needs --vary, to say whose they are")
    quantities: dict[str, Function | str] = {phrase("point {name}", name=name): name for name in arguments.point}
    quantities |= {name: function for name, (function, _) in from_flags.functions_of(arguments, network).items()}
    with notes_on_failure(network, options):
        base = design(network, options)
    plan = resolved_plan(base)[0]
    results = []
    warnings = [*base.warnings, *map(str, base.exclusions)]
    for name in arguments.vary or variable_groups(base):
        angular = ANGULAR[plan.observations.kind[varied_rows(plan, name)]]
        if not arguments.vary and angular.any() != angular.all():
            warnings.append(f"group '{name}' mixes lengths and angles, and is not varied")
            continue
        sigmas = np.array(arguments.sigmas) * (arcsec if angular[0] else mm) if arguments.sigmas else None
        results.append(sweep_from(base, name, sigmas, quantities, Runner(**running)))
    if not results:
        raise InputError("no group can be varied: each mixes lengths and angles")
    return sigma_sweep_document(results, warnings)


def _is_folder(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() not in DOCUMENT_EXTENSIONS


def _write(document: Document, outputs: list[Path], sources: list[str], prefix: str = "") -> list[Path]:
    return [
        file
        for path in outputs
        for file in (
            write_folder(document, path, sources, prefix)
            if _is_folder(path)
            else write_document(document, path, sources)
        )
    ]


def _vilensky() -> Document:
    """The report of the default sweep, with the paper's tables shown in the terminal."""
    document = Experiment(sweeps.sweep_chain(elements=False)).document()
    sections = [
        replace(section, brief=section.title.startswith(("Table", "The limits"))) for section in document.sections
    ]
    return replace(document, sections=sections)


def study(arguments: Namespace) -> None:
    papers = STUDIES if arguments.paper == "all" else (arguments.paper,)
    if len(papers) > 1 and not all(map(_is_folder, arguments.output)):
        raise InputError("with 'all', -o names a folder")
    for paper in papers:
        make: Callable[[], Document] = (
            _vilensky if paper == "vilensky" else importlib.import_module(f"setka.studies.{paper}").study
        )
        document = make()
        if paper != papers[0]:
            print()
        finish(document, _write(document, arguments.output, [], paper))
