"""Mistakes that spoil several observations at once, such as a wrong instrument height.

`hypotheses` lists the causes. `linear` tests many of them on one adjustment, and `gross` finds those too large for
that.
`choice` picks the likeliest, `remedies` allows for it, and `search` repeats this until the job fits.
"""
