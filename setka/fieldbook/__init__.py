"""Turn set-ups and sights, as they were recorded in the field, into observations. Private.

A reader of a raw format fills a `recorder.Recorder`, and `sights` converts that into observations. `book` then settles
what every field book leaves open, whatever its format: empty heights, faces, repeated rounds and plumb sights.
"""
