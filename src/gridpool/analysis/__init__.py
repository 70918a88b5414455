"""The analysis of simulated counts: rates, the search for optima, and the paper's claims."""
