"""One reader for each kind of source: files and archives, delimited text, workbooks, frames and Parquet."""
