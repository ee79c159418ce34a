"""The largest inputs that are read. All are far above real use, and docs/formats.md lists them."""

MAX_UNPACKED_BYTES = 100_000_000  # an .xlsx file is a zip archive
MAX_POSTERIOR_BYTES = 4_000_000_000  # as a file, and unpacked
# A posterior that unpacks to more than so many bytes may be packed only so many times smaller.
MAX_TIGHTLY_PACKED_BYTES, MAX_PACKING = 250_000_000, 20
MAX_ROWS = 500_000
MAX_COLUMNS = 5_000
MAX_CELLS = 5_000_000
MAX_LINES_ABOVE_HEADER = 50

MAX_LIST_ITEMS = 10_000  # in any setting; many have a lower limit of their own

MAX_AREAS = 200
MAX_SEASONS = 12
MAX_YEARS = 1_000
MAX_AGE = 100
MAX_CALENDAR_YEAR = 9_999
MAX_MONITORING_POINTS = 1_000
