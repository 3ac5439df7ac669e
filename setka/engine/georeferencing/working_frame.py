"""The frame and the epoch that a job is adjusted in, and the way into them from any other."""

from dataclasses import dataclass
from typing import Self

from setka.geometry.earth import GRS80
from setka.geometry.reference_frames import (
    ANY_NAD83,
    Frame,
    Operation,
    frame_key,
    frame_named,
    frame_of_grid,
    operation_between,
    pipeline_operation,
)
from setka.options.adjusting import Options
from setka.support.arrays import Floats
from setka.support.errors import InputError
from setka.support.times import decimal_year


@dataclass(frozen=True)
class WorkingFrame:
    """What the options say. Without a `name` nothing is transformed, and without a `year` nothing is moved."""

    name: str
    frame: Frame | None  # None if PROJ does not know the name, or the grid names no datum
    year: float | None
    pipelines: dict[str, str]  # by the key of the frame that each starts from; '' is for any frame
    near: Floats  # a place in the network, geocentric

    @classmethod
    def of(cls, options: Options, near: Floats) -> Self:
        """The frame and epoch that the options ask for. Without a frame, it is the grid's datum."""
        pipelines = dict(map(_pipeline, options.pipeline))
        year = None if options.epoch is None else decimal_year(options.epoch)
        of_grid = frame_of_grid(options.crs) if options.crs else None
        if not options.frame:
            if pipelines and not options.crs:
                raise InputError("--pipeline needs --frame or --crs, to say which frame it leads to")
            return cls(of_grid.name if of_grid else options.crs or "", of_grid, year, pipelines, near)

        frame = frame_named(options.frame)
        if frame is None and not pipelines:
            raise InputError(
                f"--frame {options.frame[:60]}: PROJ knows no such frame; write it like ITRF2020, GDA2020, "
                "NAD83(2011) or EPSG:7912, or give --pipeline"
            )
        if frame and of_grid and frame.key != of_grid.key:
            # A realisation of the grid's datum will do, such as ETRF2000 for ETRS89.
            to_grid = operation_between(frame, of_grid, near)
            if to_grid is None or not to_grid.changes_nothing:
                raise InputError(
                    f"--frame {frame.name} is not the datum of the grid, {of_grid.name}. With --crs that datum is the "
                    "working frame; to say which frame a file is in, give --file-frame"
                )
        if frame and not options.crs and abs(frame.earth.a - GRS80.a) > 1e-3:
            raise InputError(f"--frame {frame.name} is not on the ellipsoid GRS80; name a grid of it with --crs")
        return cls(frame.name if frame else options.frame, frame, year, pipelines, near)

    @property
    def is_global(self) -> bool:
        """Whether points move with their plates here. Where that is not known, they may."""
        return self.frame is None or self.frame.is_global

    def is_same(self, label: str) -> bool:
        """Whether data with this label need no transformation."""
        if not label or not self.name or frame_key(label) == frame_key(self.name):
            return True
        if label == ANY_NAD83 and frame_key(self.name).startswith("NAD83"):
            return True
        source = frame_named(label)
        return bool(source and self.frame and source.key == self.frame.key)

    def operation_from(self, label: str) -> Operation | None:
        """The way from another frame. It is None if either frame is unknown, and refused if PROJ has no proper one."""
        if pipeline := self.pipelines.get(frame_key(label)) or self.pipelines.get(""):
            return pipeline_operation(pipeline, self.near)
        source = frame_named(label)
        if source is None or self.frame is None:
            return None
        operation = operation_between(source, self.frame, self.near)
        if operation is None:
            raise InputError(
                f"PROJ has no transformation from {source.name} to {self.name} for this place, other than a ballpark "
                f"one. Give yours as --pipeline '{label}=+proj=helmert +x=…'"
            )
        return operation


def _pipeline(text: str) -> tuple[str, str]:
    """Parse 'FRAME=+proj=…', or a pipeline alone."""
    text = text.strip()
    if text.startswith(("+", "proj=")):
        return "", text
    frame, _, pipeline = text.partition("=")
    if not frame.strip() or not pipeline.strip():
        raise InputError(f"--pipeline '{text[:60]}': write it like 'ITRF2014=+proj=helmert +x=0.1 …'")
    return frame_key(frame), pipeline.strip()
