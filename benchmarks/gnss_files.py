"""A network of baselines as DynAdjust's files."""

from pathlib import Path

import numpy as np

from setka import Network
from setka.network.correlation import correlated_blocks
from setka.network.network import tables_of
from setka.network.points import GEOCENTRIC


def write_dna(network: Network, folder: Path) -> list[Path]:
    tables = tables_of(network)
    points, rows = tables.points, tables.observations
    sigma, ((_, correlations),) = rows.sigma.reshape(-1, 3), correlated_blocks(tables.correlations)
    covariances = correlations * sigma[:, :, None] * sigma[:, None, :]
    paths = [folder / "net.stn", folder / "net.msr"]
    with paths[0].open("w") as file:
        file.write("!#=DNA 3.01 STN\n")
        for name, fixed, (x, y, z) in zip(
            points.ids, points.fixed[:, 0], points.earth[:, GEOCENTRIC].tolist(), strict=True
        ):
            file.write(f"{name:<20}{'CCC' if fixed else 'FFF'} XYZ{x:20.4f}{y:20.4f}{z:20.4f}\n")
    with paths[1].open("w") as file:
        file.write("!#=DNA 3.01 MSR\n")
        columns = points.ids[rows.start[::3]], points.ids[rows.end[::3]], np.reshape(rows.value, (-1, 3)).tolist()
        for start, end, values, covariance in zip(*columns, covariances.tolist(), strict=True):
            file.write(f"G {start:<20}{end:<40}" + f"{1:10.2f}" * 4 + "\n")
            for axis in range(3):
                file.write(
                    f"{values[axis]:82.5f}" + "".join(f"{own:20.13e}" for own in covariance[axis][: axis + 1]) + "\n"
                )
    return paths
