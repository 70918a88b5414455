"""The optimum of each method: selection among listed designs, certification and the search."""
