"""Schemes of several rounds, and those that go by risk."""
