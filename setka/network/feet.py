"""The units of length in files: the metre and two feet.

The feet differ by 2 ppm, which is metres in grid coordinates.
"""

import re

INTERNATIONAL_FOOT = 0.3048
US_SURVEY_FOOT = 1200 / 3937
LENGTH_UNITS = {"m": 1.0, "ift": INTERNATIONAL_FOOT, "usft": US_SURVEY_FOOT}
WHICH_FOOT = (
    "which feet: international (ift, 0.3048 m) or US survey (usft, 1200/3937 m)? Write that, or give --length-unit"
)
SPELLINGS = {
    "m": "m metre metres meter meters",
    "ift": (
        "ift intft ftint feetint intfeet intlft intlfeet ifeet internationalfeet internationalfoot feetinternational"
    ),
    "usft": "usft ftus sft feetus usfeet usfoot ussurveyfeet ussurveyfoot ussurveyft surveyfeet surveyfoot",
    "feet": "ft feet foot",
}


def length_unit(word: str) -> str:
    """The unit that a word names: 'm', 'ift' or 'usft'. A foot of unstated kind gives 'feet', and anything else ''."""
    plain = re.sub(r"[\W_]", "", word).casefold()
    return next((unit for unit, words in SPELLINGS.items() if plain in words.split()), "")
