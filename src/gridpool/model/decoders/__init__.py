"""Decoders: from readings to calls."""
