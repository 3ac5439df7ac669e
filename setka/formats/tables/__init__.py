"""Points and observations as tables: CSV, TSV, workbooks and data frames."""
