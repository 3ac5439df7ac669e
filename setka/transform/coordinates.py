"""A list of points in one coordinate system."""

from collections import Counter

import numpy as np

from setka.network.arguments import Ids, Numbers, as_names, as_numbers
from setka.network.validation import LARGEST_LENGTH
from setka.support.arrays import Floats, Texts, read_only
from setka.support.errors import InputError
from setka.support.wording import listing


class Coordinates:
    """Points with 2 or 3 coordinates each, and their standard errors, if known, in metres.

    `sigma` is one number for all, one for each point, or one for each coordinate.
    """

    _sources: tuple[str, ...] = ()  # the files that it comes from

    def __init__(self, ids: Ids, xyz: Numbers, sigma: Numbers | None = None) -> None:
        names = as_names("ids", ids)
        values = as_numbers("xyz", xyz)
        if values.ndim != 2 or values.shape[0] != len(names) or values.shape[1] not in (2, 3):
            raise InputError(f"xyz must have shape ({len(names)}, 2) or ({len(names)}, 3), not {values.shape}")
        if twice := [name for name, times in Counter(names).items() if times > 1]:
            raise InputError(f"points listed twice: {listing(twice)}")
        errors = as_numbers("sigma", 0.0 if sigma is None else sigma)
        try:
            errors = np.broadcast_to(errors[:, None] if errors.ndim == 1 else errors, values.shape)
        except ValueError:
            raise InputError(f"sigma has shape {errors.shape}, which does not fit {len(names)} points") from None
        self.ids: Texts = read_only(np.array(names, object))
        self.xyz: Floats = read_only(values)
        self.sigma: Floats = read_only(errors)
        for faulty, cause in (
            (~(np.abs(values) < LARGEST_LENGTH), "a coordinate is missing or not finite"),
            (~((errors >= 0) & (errors < LARGEST_LENGTH)), "a sigma is negative or not finite"),
        ):
            if faulty.any():
                raise InputError(f"{cause} at {listing(self.ids[faulty.any(axis=1)])}")

    def __repr__(self) -> str:
        return f"<Coordinates: {len(self.ids):,} points in {self.xyz.shape[1]}D>"
