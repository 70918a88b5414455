"""From a study to the bench: choose a design, lay it out on plates, decode the readings."""
