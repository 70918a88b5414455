"""From counts to findings, and stored results."""
