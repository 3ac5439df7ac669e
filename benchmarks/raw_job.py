"""A large total-station job as a GSI file. As a program, it times reading and adjusting the files that it is given."""

import json
import math
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np

import setka
from setka.units import arcsec, gon, mm

_NEIGHBOURS = ((0, 1), (1, 1), (1, 0), (0, -1), (-1, 0))


def write_job(folder: Path, sights: int) -> list[Path]:
    """Stations on a grid, each sighting five neighbours in two faces. Only the rim has coordinates."""
    side, rng = math.ceil(math.sqrt(sights / 10) + 0.6), np.random.default_rng(0)
    xyz = np.dstack([*np.indices((side, side)) * 100.0, np.zeros((side, side))]) + rng.uniform(-15, 15, (side, side, 3))
    lines, control = [], ["id,x,y,z,fix"]
    for row, column in np.ndindex(side, side):
        name, zero = f"P{row}.{column}", rng.uniform(0, math.tau)
        lines.append(f"*410001+{21:016} 42....+{name:0>16} 43....+{1500:016} ")
        if {row, column} & {0, side - 1} and (row + column) % 10 == 0:
            control.append("{},{},{},{},xyz".format(name, *xyz[row, column]))
        targets = [(row + a, column + b) for a, b in _NEIGHBOURS if 0 <= row + a < side and 0 <= column + b < side]
        for face, target in ((face, target) for face in (0, 1) for target in targets):
            dx, dy, dz = xyz[target] - xyz[row, column]
            errors = rng.normal(size=3) * [arcsec, arcsec, mm]
            direction = (math.atan2(dy, dx) - zero + face * math.pi + errors[0]) % math.tau
            zenith = abs(face * math.tau - math.atan2(math.hypot(dx, dy), dz)) + errors[1]
            words = (
                round(direction / gon * 1e5),
                round(zenith / gon * 1e5),
                round((math.hypot(dx, dy, dz) + errors[2]) * 1e4),
            )
            lines.append(
                "*110001+{:0>16} 21.322+{:016} 22.322+{:016} 31..06+{:016} 87..10+{:016} ".format(
                    "P{}.{}".format(*target), *words, 1500
                )
            )
    paths = [folder / "job.gsi", folder / "control.csv"]
    for path, own in zip(paths, (lines, control), strict=True):
        path.write_text("\n".join(own) + "\n")
    return paths


def main() -> None:
    instrument, yard = setka.Instrument(distance=mm, direction=arcsec), Path(__file__).parents[1] / "data" / "yard"
    setka.adjust(setka.read(yard / "day1.gsi", yard / "control.csv"), instrument=instrument)  # loads the kernels
    began = time.perf_counter()
    network = setka.read(*sys.argv[1:])
    read = time.perf_counter()
    result = setka.adjust(network, instrument=instrument)
    worst = float(np.nanmax(result.points.position_error))
    found = {"read_seconds": read - began, "adjust_seconds": time.perf_counter() - read, "worst_error": worst}
    if not 0.95 < result.sigma0 < 1.05 or result.exclusions:
        raise RuntimeError(f"the job gave σ₀ = {result.sigma0}")
    tracemalloc.start()
    setka.read(*sys.argv[1:])
    print(
        json.dumps(
            found | {"sights": len(result.observations.kind) // 3, "read_bytes": tracemalloc.get_traced_memory()[1]}
        )
    )


if __name__ == "__main__":
    main()
