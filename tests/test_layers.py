"""What import-linter cannot see."""

import re
from pathlib import Path

import setka

PACKAGE = Path(setka.__file__).parent


def test_a_results_private_state_stays_in_its_package():
    classes = (setka.Result, setka.PointResults, setka.ObservationResults)
    names = {name for own in classes for name in {*vars(own), *own.__annotations__} if re.match("_[a-z]", name)}
    assert "_solution" in names
    reaching = re.compile(rf"(?<!self)\.({'|'.join(names)})\b")
    outside = (path for path in PACKAGE.rglob("*.py") if path.parent.name != "adjustment")
    assert [path.name for path in outside if reaching.search(path.read_text("utf-8"))] == []


def test_only_the_geometry_and_its_choice_know_which_geometry_it_is():
    asking = re.compile(
        r"tables\.working_projection|\.projection\.(normals|project|earth)|isinstance\([^)]*(Ellipsoid|Sphere|Grid|Curved)\b"
    )
    allowed = ("geometry/", "engine/georeferencing/", "engine/model/frame.py")
    names = (path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*.py"))
    outside = (name for name in names if not name.startswith(allowed))
    assert [name for name in outside if asking.search((PACKAGE / name).read_text("utf-8"))] == []
