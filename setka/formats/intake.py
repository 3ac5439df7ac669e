"""What the readers of one network's files fill together."""

from dataclasses import dataclass, field

from setka.formats.tables.block import Reading
from setka.formats.tables.sheets import Sheet
from setka.network.tables import Tables


@dataclass
class Intake:
    reading: Reading
    encoding: str | None
    source_count: int = 1
    like_gama: bool = False
    sheets: list[list[Sheet]] = field(default_factory=list)  # of each file; tables are read once all are there
    whole: Tables | None = None  # from a file that is read alone
