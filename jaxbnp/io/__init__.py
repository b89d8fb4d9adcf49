"""Series from CSV, TSV, workbook and Parquet files, as people save them.

`source` turns a path into a `Table`, through `text`, `workbook` or `parquet`, and `layout` or
`across`. `reading` picks the columns, which `numbers` and `time_column` parse. `doubts` holds the
other columns against the result. Each step notes in the table what it left out.
"""

from jaxbnp.io.reading import read_series, read_table

__all__ = ["read_series", "read_table"]
