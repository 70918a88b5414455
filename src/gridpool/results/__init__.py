"""The results of a run: its folder, tables, provenance, history, summary and comparisons."""
