"""Limits on what the readers take. Each lies well above what a network of a million points needs."""

LARGEST_FILE = 2 * 2**30  # bytes; the million-point grid is about 0.2 GiB as CSV
LARGEST_WORKBOOK = 2 * 2**30  # bytes, unpacked
MOST_ROWS = 30_000_000
MOST_CELLS = 100_000_000  # in the rectangle that a sheet's cells span
MOST_COLUMNS = 256
LONGEST_CELL = 10_000  # characters; also of an XML attribute
MOST_PROBLEMS = 1000  # a reader stops listing faults here
DEEPEST_XML = 20
LARGEST_RAW_FILE = 512 * 2**20  # bytes, unpacked; a million sights in GSI-16 are 170 MiB
MOST_RAW_LINES = 10_000_000
LARGEST_JOB_FILE = 2**20  # bytes; also of a STAR*NET project
MOST_FILES = 1000
MOST_LABELS = 30_000  # different pairs of a frame and an epoch
MOST_EPOCHS = 50_000  # in one table
DEEPEST_INCLUDE = 10
