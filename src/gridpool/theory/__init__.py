"""Formulas for the uniform load model under the ideal assay. docs/method.md derives them."""

from gridpool.theory.bound import Bound
from gridpool.theory.exact import Rates, exact_rates, poisson_limit
from gridpool.theory.paper import (
    asymptotic_design,
    asymptotic_efficiency,
    design_for_counts,
    design_for_rates,
    efficiency_for_rates,
    fn_bound,
    fp_bound,
    sparse_limit,
    two_stage_design,
    two_stage_efficiency,
)

__all__ = [
    "Bound",
    "Rates",
    "asymptotic_design",
    "asymptotic_efficiency",
    "design_for_counts",
    "design_for_rates",
    "efficiency_for_rates",
    "exact_rates",
    "fn_bound",
    "fp_bound",
    "poisson_limit",
    "sparse_limit",
    "two_stage_design",
    "two_stage_efficiency",
]
