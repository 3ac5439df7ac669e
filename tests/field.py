"""A site on the round Earth, computed in geocentric coordinates. It shares no code with Setka."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyproj

CRS = "EPSG:25833"
_TO_DEGREES = pyproj.Transformer.from_crs(CRS, "EPSG:4258")
_TO_GEOCENTRIC = pyproj.Transformer.from_pipeline("+proj=cart +ellps=GRS80")


@dataclass
class Site:
    """Points by name: northing and easting on the grid `CRS`, and ellipsoidal height."""

    grid: dict

    @cached_property
    def frames(self):
        """Of each point: its geocentric position, and its axes north, east and up."""
        found = {}
        for name, (north, east, height) in self.grid.items():
            latitude, longitude = _TO_DEGREES.transform(east, north)
            phi, lam = np.radians([latitude, longitude])
            up = np.array([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])
            to_east = np.array([-np.sin(lam), np.cos(lam), 0.0])
            position = np.array(_TO_GEOCENTRIC.transform(longitude, latitude, height))
            found[name] = position, np.array([np.cross(up, to_east), to_east, up])
        return found

    def baseline(self, start, end):
        return self.frames[end][0] - self.frames[start][0]

    def sight(self, start, end, hi=0.0, ht=0.0, refraction=0.13):
        """The azimuth, the zenith angle and the slope distance."""
        near, far = self.frames[start][1], self.frames[end][1]
        north, east, up = near @ (self.baseline(start, end) + ht * far[2] - hi * near[2])
        between_plumb_lines = np.linalg.norm(np.cross(near[2], far[2]))
        zenith = np.arctan2(np.hypot(north, east), up) - refraction * between_plumb_lines / 2
        return float(np.arctan2(east, north) % (2 * np.pi)), float(zenith), float(np.linalg.norm([north, east, up]))

    def points(self, names, fix="xyz"):
        return "id,x,y,z,fix\n" + "".join("{},{},{},{},{}\n".format(name, *self.grid[name], fix) for name in names)

    def field_book(self, pairs, hi=1.6, ht=1.3):
        lines = ("{},{},{},{},{},{},{}\n".format(*pair, *self.sight(*pair, hi, ht), hi, ht) for pair in pairs)
        return "station,target,direction (rad),zenith (rad),slope,hi,ht\n" + "".join(lines)
