"""Tables as people save them: CSV with any separator or decimal mark, .xlsx, and either one gzipped."""

from wscore.files.tables.options import TableOptions
from wscore.files.tables.reader import read_table
from wscore.files.tables.table import Column, Table

__all__ = ["Column", "Table", "TableOptions", "read_table"]
