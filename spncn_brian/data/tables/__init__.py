"""CSV files, text tables and workbooks."""
