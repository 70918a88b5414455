"""The built-in kinds of part, and the loading and checking of users' own classes."""
