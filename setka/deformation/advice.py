"""The warnings of a comparison about its points, its options, and what may look like movement."""

from collections.abc import Sequence

import numpy as np

from setka.deformation.causes import FLAGS, Cause, cause_words
from setka.deformation.comparison import ScaleChange, scale_words
from setka.deformation.congruence import Congruence
from setka.deformation.explanations import Explanation, noise_between_epochs
from setka.deformation.given import COORDINATES_GROUP
from setka.deformation.single_epoch import Survey
from setka.geometry.reference_frames import frame_key
from setka.planning.table import Table
from setka.support.wording import counted, listing
from setka.units import mm

_FAR = 0.5  # m; few structures move so far, and a new station under an old name does


def about_points(table: Table, stable: Congruence | None) -> list[str]:
    """Warn of stable points that nothing checks, and of points that are undetermined or moved very far."""
    if stable is None:
        return []
    is_untested = (table["status"] == "stable") & np.isnan(table["statistic"]) & bool(stable.dof)
    cases = (
        (is_untested, "nothing checks that these stable points stood still: {}"),
        (
            table["status"] == "undetermined",
            "the stable points do not fix the position of {}; name more reference points",
        ),
        (
            table["largest"] > _FAR,
            f"{{}} moved by over {_FAR:g} m; name a free station or a mark that was set anew with --reset",
        ),
    )
    return [template.format(listing(table["id"][chosen])) for chosen, template in cases if chosen.any()]


def about_causes(explanation: Explanation | None, scales: tuple[ScaleChange, ...], free_scale: bool) -> list[str]:
    """Name the flags for the changes between the epochs that the data show."""
    warnings = []
    sizes = scale_words(change for change in scales if change.significant)
    if explanation:
        causes = explanation.causes
        if causes == Cause.SCALE and sizes:
            subject = f"the scale differs, by {sizes}, and shows as movement"
        else:
            subject = f"the {cause_words(causes)} may differ between the epochs, and show as movement"
        source = "the air" if causes == Cause.REFRACTION else "the instrument"
        warnings.append(
            f"{subject}. If that is {source} and not the ground, give {' '.join(FLAGS[cause] for cause in causes)}; "
            f"{counted(len(explanation.stable.marks), 'point')} would then be stable, and {explanation.moved:,} would "
            "have moved"
        )
    elif sizes and not free_scale:
        warnings.append(
            f"the scale differs, by {sizes}. If that is the instrument and not the ground, give --free-scale"
        )
    if free_scale and not scales:
        warnings.append("--free-scale changes nothing: the epochs' lengths cannot be set against each other")
    return warnings


def about_noise(table: Table, everything: Congruence, factor: float) -> list[str]:
    """Warn if most points of a series move, and not steadily. That is more likely noise than the ground."""
    is_steady = table["steady"].astype(bool)
    if (np.isin(table["status"], ["moved", "undetermined"]) & ~is_steady).mean() <= 0.5:
        return []
    sigma = noise_between_epochs(everything, factor)
    size = f", which the candidates put at about {sigma / mm:.1f} mm" if sigma >= 0.05 * mm else ""
    return [
        "most points change from epoch to epoch by more than the readings' errors explain. If that is noise and not "
        f"the ground, give --epoch-sigma with its size{size}"
    ]


def about_frames(surveys: Sequence[Survey]) -> list[str]:
    """Warn if the epochs are in different reference frames, and no option brings them into one."""
    frames = {
        frame_key(label.frame): label.frame
        for survey in surveys
        if not (survey.options.frame or survey.options.crs)
        for label in survey.tables.labels
        if label.frame
    }
    if len(frames) < 2:
        return []
    return [
        f"the epochs are in the frames {listing(frames.values())}, whose differences look like movement; give --frame"
    ]


def about_options(surveys: Sequence[Survey], has_coordinate_sigma: bool) -> list[str]:
    """Warn of options that changed nothing."""
    warnings = []
    if any(survey.options.datum or survey.options.control for survey in surveys):
        warnings.append("--datum and --control change nothing: the stable points are the datum; see --reference")
    if has_coordinate_sigma and not any(COORDINATES_GROUP in survey.tables.groups for survey in surveys):
        warnings.append("--coordinate-sigma changes nothing: no epoch is a list of coordinates without sigmas")
    return warnings
