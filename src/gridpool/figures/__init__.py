"""One module a figure, each with `draw(results) -> Figure`."""
