"""The statistical tests of an adjustment, its reliability, and the searches for blunders. Private.

`statistics` has the tests, and `budget` and `groups` split variances by their sources. `snooping` and `robust` remove
or weaken single blunders. When an adjustment fails, `explanations` tries wider causes first, such as a wrong unit or
a mistake of a whole set-up (see `causes`).
"""
