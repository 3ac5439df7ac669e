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
