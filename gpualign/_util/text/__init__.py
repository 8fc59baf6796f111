"""Text in and out, whatever it holds: decoding, table cells, names, and whole files."""
