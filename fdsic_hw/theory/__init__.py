"""The closed forms of Kwak et al. (arXiv 2206.10284), and a Monte Carlo run that checks them."""

from fdsic_hw.theory.closed_forms import (
    Covariance,
    ResidualTerms,
    ideal_residual,
    matched_residual,
    matched_residual_with_pa,
    quantised_residual,
    residual_terms,
)
from fdsic_hw.theory.moments import (
    PaMoments,
    RoundingMoments,
    pa_moments,
    preamble_moments,
    rounding_moments,
)
from fdsic_hw.theory.scenario import Estimate, Scenario, predict_db, simulate

__all__ = [
    "Covariance",
    "Estimate",
    "PaMoments",
    "ResidualTerms",
    "RoundingMoments",
    "Scenario",
    "ideal_residual",
    "matched_residual",
    "matched_residual_with_pa",
    "pa_moments",
    "preamble_moments",
    "predict_db",
    "quantised_residual",
    "residual_terms",
    "rounding_moments",
    "simulate",
]
