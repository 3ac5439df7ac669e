"""Where each mark was in each epoch, relative to a set of stable marks.

In the notation of `congruence`, let f be the cofactors of a mark's coordinates y with the set's, and g its rows of Gₑ.
The set predicts the mark's errors and the epoch's datum through the gain Fₑ = f·Wₑ + g·Cₑᵀ. So its position is

    uₑ = y - Fₑ·(yₑ - x̂)          cov(uₑ, uₖ) = δₑₖ·Dₑ + Fₑ·N⁺·Fₖᵀ

where Dₑ is the mark's own block of Qₑ, less what the set predicts. The covariance of a whole history is thus a block
for each epoch, plus a term of low rank from the positions x̂ that all epochs share. It is never formed.
"""

from dataclasses import dataclass

import numpy as np

from setka.deformation.candidates import CAUSE_COLUMNS, Coordinates
from setka.deformation.causes import Cause
from setka.deformation.congruence import Congruence
from setka.support.arrays import Floats, Indices, Mask

_LOOSE = 1e-4  # how far a unit of a parameter that the stable marks leave free may move a coordinate
_UNLIKE = 0.1  # and how far, as a share, a motion of the stable marks may move it differently in two epochs


@dataclass(frozen=True)
class Histories:
    """The positions u of some marks. Each array begins with the axes (marks, epochs, axes), and is 0 where absent.

    Only differences between a mark's epochs mean anything.
    """

    present: Mask  # the coordinates that the stable marks fix
    values: Floats  # u, in metres
    blocks: Floats  # (…, axes): D
    shared: Floats  # (…, coordinates of the set): F·L, where L·Lᵀ = N⁺

    def since(self, base: Indices) -> tuple[Floats, Floats]:
        """The displacements since the epoch `base` (marks, axes), and their cofactors (marks, epochs, axes, axes)."""
        marks, epochs, width = self.values.shape
        mark = np.arange(marks)[:, None]
        axis = np.arange(width)
        values = self.values - self.values[mark, base, axis][:, None]
        shared = self.shared - self.shared[mark, base, axis][:, None]
        at_base = self.blocks[mark, base, axis] * (base[:, :, None] == base[:, None, :])
        cofactors = self.blocks + at_base[:, None] + shared @ shared.transpose(0, 1, 3, 2)
        is_later = self.present & (np.arange(epochs)[:, None] != base[:, None])
        return values * is_later, cofactors * (is_later[..., None] & is_later[..., None, :])


def histories_of(stable: Congruence, marks: Indices) -> Histories:
    """The histories of marks that are not in the stable set."""
    return _histories(stable, stable.candidates.coordinates(marks), stable.candidates.axes < 2)


def cause_history(stable: Congruence, cause: Cause) -> tuple[Floats, Floats]:
    """Each epoch's scale or refraction less that of the first epoch which determines it, and the cofactors of those.

    Both are NaN for the other epochs. The cause must be free in `stable`.
    """
    candidates = stable.candidates
    column = CAUSE_COLUMNS[cause].start
    units = candidates.cause_units[:, column]
    shape = (len(units), 1, 1)
    # A parameter is treated as a coordinate that was observed as exactly 0, and has the coefficient -1 in G.
    columns = np.zeros((*shape, candidates.column_count))
    columns[..., column] = -1.0
    applies = units > 0
    if cause not in stable.free:
        applies &= [cause in epoch.free for epoch in candidates.epochs]
    parameter = Coordinates(
        applies.reshape(shape),
        np.zeros(shape),
        np.zeros((*shape, 1)),
        np.zeros((*shape, len(candidates.marks) * len(candidates.axes))),
        columns,
    )
    history = _histories(stable, parameter, np.zeros(1, bool), units)
    values, cofactors = history.since(history.present.argmax(axis=1))
    is_known = history.present.ravel()
    return np.where(is_known, values.ravel(), np.nan), np.where(is_known, cofactors.ravel(), np.nan)


def _histories(stable: Congruence, given: Coordinates, is_horizontal: Mask, units: Floats | None = None) -> Histories:
    """Apply the formulas above. `units` is a factor for each epoch's values."""
    epochs, marks, width = given.present.shape
    size = len(stable.rows)
    parameters = stable.parameters
    columns = given.columns.reshape(epochs, marks * width, -1)
    is_loose = (np.abs(columns @ parameters.undetermined) > _LOOSE).any(axis=2)
    present = _x_and_y_together(given.present & ~is_loose.reshape(epochs, marks, width), is_horizontal)

    across = given.across[..., stable.rows].reshape(epochs, marks * width, size)
    border = np.concatenate([across, columns @ parameters.determined], axis=2)
    solved = border @ stable.bordered_inverse
    gain = solved[:, :, :size]
    values = given.values - (gain @ stable.residuals[:, :, None]).reshape(epochs, marks, width)
    by_mark = (epochs, marks, width, border.shape[2])
    blocks = given.blocks - solved.reshape(by_mark) @ border.reshape(by_mark).transpose(0, 1, 3, 2)
    shared = (gain @ stable.root).reshape(epochs, marks, width, size)

    # Epochs that share no stable marks are not tied to each other. A motion of the set then moves a mark in one of
    # them and not in the other.
    motions = (gain @ stable.null_space).reshape(epochs, marks, width, stable.null_space.shape[1])
    at_first = np.take_along_axis(motions, present.argmax(axis=0)[None, :, :, None], axis=0)
    is_tied = np.linalg.norm(motions - at_first, axis=3) <= _UNLIKE * np.linalg.norm(at_first, axis=3) + _LOOSE
    present = _x_and_y_together(present & is_tied, is_horizontal)
    present &= present.sum(axis=0) > 1

    factor = present * (1.0 if units is None else units[:, None, None])
    blocks *= factor[..., None] * factor[..., None, :]
    shared *= factor[..., None]
    return Histories(
        present.swapaxes(0, 1), (values * factor).swapaxes(0, 1), blocks.swapaxes(0, 1), shared.swapaxes(0, 1)
    )


def _x_and_y_together(flags: Mask, is_horizontal: Mask) -> Mask:
    """Clear the flags of both x and y wherever one of them is not set."""
    flags[..., is_horizontal] = flags[..., is_horizontal].all(axis=-1, keepdims=True)
    return flags
