"""GDP and debt risk budgeting for sovereign bonds (Bruder, Hereil and Roncalli, 2011)."""

from strategies.risk_budgeting.risk import RiskDecomposition, credit_covariance, decompose_risk, gini
from strategies.risk_budgeting.solver import risk_budget_weights
from strategies.risk_budgeting.spread_model import SpreadFit, SpreadRisk, estimate_spread_risk, fit_spread_model
from strategies.risk_budgeting.strategy import SovereignIndex

__all__ = [
    "RiskDecomposition",
    "SovereignIndex",
    "SpreadFit",
    "SpreadRisk",
    "credit_covariance",
    "decompose_risk",
    "estimate_spread_risk",
    "fit_spread_model",
    "gini",
    "risk_budget_weights",
]
