"""How large a data file may be. Each limit is checked before the memory for it is taken."""

DATA_FILE_BYTES = 500_000_000
# Of the unpacked workbook, which is far slower to read than text.
WORKBOOK_BYTES = 300_000_000
ROWS = 20_000_000
COLUMNS = 5_000
CELLS = 200_000_000
