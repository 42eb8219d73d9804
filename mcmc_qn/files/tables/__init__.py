"""CSV, TSV and xlsx files: a row for each class. Cells become the same document that TOML and JSON hold."""
