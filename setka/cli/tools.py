"""`setka transform`, `bench` and `info`."""

from argparse import Namespace
from dataclasses import replace

from setka.benchmark.machine import machine
from setka.benchmark.run import run
from setka.cli import console, inputs
from setka.cli.summary import finish
from setka.formats.exports.json_files import write_json
from setka.formats.reading import coordinates_with_notes
from setka.options.merging import in_python
from setka.report.files import DOCUMENT_EXTENSIONS, write_document
from setka.report.transformation import transformation_document
from setka.support.errors import UnsolvableError
from setka.support.wording import listing
from setka.transform.transformation import transform_coordinates


def transform(arguments: Namespace) -> None:
    files = [arguments.old, arguments.new]
    inputs.check_outputs(arguments.output, DOCUMENT_EXTENSIONS, files, ("points", "parameters", "scales", "residuals"))
    (old, old_notes), (new, new_notes) = (
        coordinates_with_notes(path, arguments.decimal, arguments.encoding) for path in files
    )
    document = transformation_document(transform_coordinates(old, new))
    document = replace(document, warnings=[*old_notes, *new_notes, *document.warnings])
    finish(document, [file for path in arguments.output for file in write_document(document, path, files)])


def bench(arguments: Namespace) -> None:
    """Run a benchmark, print its times, and fail if its result is wrong."""
    inputs.check_outputs(arguments.output, (".json",), ())
    options = in_python(inputs.flags_of(arguments))
    held = {"control": arguments.held_points, "azimuths": arguments.held_azimuths}
    record = run(arguments.network, arguments.points, arguments.datum, arguments.seed, **held, **options)
    console.warn(record["warnings"])
    for path in arguments.output:
        write_json(path, "setka-bench", record)
    print("{network}, {datum}: {points:,} points, {observations:,} observations, solved with {solver}".format(**record))
    print("full job {seconds:.3f} s = {ratio_to_floor:.2f} × the floor of {floor_seconds:.3f} s".format(**record))
    print(
        "  and {ratio_to_ordered_floor:.2f} × that in the job's own order, {ordered_floor_seconds:.3f} s".format(
            **record
        )
    )
    print(f"peak memory {record['peak_bytes'] / 1e9:.2f} GB")
    for name, seconds in sorted(record["stages"].items(), key=lambda item: -item[1]):
        print(f"  {name:<18}{seconds:8.3f} s")
    if failed := [
        f"{name} is {outcome['value']:.3g}, over {outcome['limit']:.3g}"
        for name, outcome in record["checks"].items()
        if not outcome["passed"]
    ]:
        raise UnsolvableError(f"the run failed its own checks: {listing(failed)}")
    excused = [name for name, check in record["checks"].items() if check["value"] > check["limit"]]
    print(f"all checks passed, but for the lost digits in {listing(excused)}" if excused else "all checks passed")


def info(arguments: Namespace) -> None:
    for name, value in machine().items():
        print(f"{name:<14}{value}")
