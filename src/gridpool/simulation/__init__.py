"""Seeded, parallel simulation. Arrays, seeds and workers; no files or tables."""
