"""What every command ends with: warnings on stderr, and a short summary with the files written on stdout."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from setka.cli import console
from setka.network.network import Network, tables_of
from setka.options.adjusting import Options
from setka.report.document import Document
from setka.report.text import as_text
from setka.support.errors import SetkaError
from setka.support.wording import listing, printable


def finish(document: Document, written: Sequence[Path]) -> None:
    console.warn(document.warnings)
    print(as_text(document, brief=True, spelt=console.as_printed), end="")
    if written:
        print(printable(f"\nWritten: {listing(written, 4)}"))


@contextmanager
def notes_on_failure(network: Network, options: Options) -> Iterator[None]:
    """If the work fails, first print the readers' warnings. One such as an ignored column often explains the error."""
    try:
        yield
    except SetkaError:
        console.warn(tables_of(network).warnings(options))
        raise
