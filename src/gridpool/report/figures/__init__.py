"""The figures. `index` has a record for each, which names the function that draws it."""
