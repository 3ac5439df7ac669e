"""`Series`: the epochs of one table with a column of dates."""

from collections.abc import Iterator, Mapping
from datetime import datetime

from setka.network.network import Network
from setka.support.errors import InputError
from setka.support.wording import counted


class Series(Mapping[datetime, Network]):
    """The networks of a monitoring series by their dates, the oldest first. `read_series` makes one, for `compare`."""

    def __init__(self, epochs: Mapping[datetime, Network | InputError]) -> None:
        self._epochs = dict(sorted(epochs.items(), key=lambda item: item[0]))
        self._networks = {when: epoch for when, epoch in self._epochs.items() if isinstance(epoch, Network)}

    @property
    def unreadable(self) -> dict[datetime, str]:
        """The dates whose rows could not be read, each with the error. `compare` names them in its verdict."""
        return {when: str(epoch) for when, epoch in self._epochs.items() if isinstance(epoch, InputError)}

    def __getitem__(self, when: datetime) -> Network:
        return self._networks[when]

    def __iter__(self) -> Iterator[datetime]:
        return iter(self._networks)

    def __len__(self) -> int:
        return len(self._networks)

    def __repr__(self) -> str:
        unreadable = f", and {len(self.unreadable):,} unreadable" if self.unreadable else ""
        return f"<Series: {counted(len(self), 'epoch')}{unreadable}>"


def all_epochs(series: Series) -> dict[datetime, Network | InputError]:
    """The epochs of a series, with an error in place of each that could not be read."""
    return series._epochs
