"""Random damage to a file, for fuzzing its reader."""

from hypothesis import strategies as st

_PIECES = st.sampled_from([*'0189.,-+*!&?/|<>="\n\t \0é²', "", "nan", "1e999", "9" * 30]) | st.text(max_size=3)
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 40), _PIECES), min_size=1, max_size=5)


def damaged(text, edits):
    for place, length, piece in edits:
        text = text[: (at := int(place * len(text)))] + piece + text[at + length * (length % 2) :]
    return text
