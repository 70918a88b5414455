"""Designs of one round: which item goes into which pool."""
