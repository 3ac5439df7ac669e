"""A result's verdict as one line of text."""

from setka.adjustment.result import facts_of
from setka.adjustment.verdict import verdict


def verdict_of(result):
    found = verdict(result, facts_of(result))
    return " ".join([found.headline, *found.findings])
