"""The measures of cells: their rates and costs, simulated or exact, and the tables of those."""
