"""The study file: its keys and values, the cells that it spans, and the check before a run."""
