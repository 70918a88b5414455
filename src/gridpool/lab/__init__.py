"""The laboratory's commands, which choose a design, lay it out, and decode the readings."""
