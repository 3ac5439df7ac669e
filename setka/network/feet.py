"""The two feet in use, in metres. They differ by 2 ppm."""

INTERNATIONAL_FOOT = 0.3048
US_SURVEY_FOOT = 1200 / 3937
