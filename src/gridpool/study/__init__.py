"""Studies: from a study file to tables."""
