"""The rival schemes: their formulas, and simulations of them."""
