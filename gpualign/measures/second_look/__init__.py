"""A second look at a result: would another reading of the same pairs tell another story?

`reported` has what a job found, `look` chooses a few of its pairs and aligns them again, and
`table` lists the readings to try. docs/scoring.md says what users see of it.
"""
