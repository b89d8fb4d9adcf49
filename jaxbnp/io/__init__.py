"""Series from CSV, TSV, xlsx and Parquet files, as people save them.

`source` turns a path into a `Table`, through `text`, `workbook` or `parquet`, and `layout`.
`reading` picks the columns, which `numbers` and `time_column` parse.
"""

from jaxbnp.io.reading import read_series

__all__ = ["read_series"]
