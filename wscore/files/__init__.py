"""Reading and writing users' files.

- `text` opens and decodes files, and `output` writes them.
- `documents` checks JSON and TOML against a schema, after `json_toml` has parsed them.
- `tables` reads CSV and .xlsx, with the help of the `table_` modules. `dataframes` reads tables in memory.
  `table_output` writes tables, and `saved_tables` reads those again.
- `built_in` finds the data files that come with wsradio.
"""
