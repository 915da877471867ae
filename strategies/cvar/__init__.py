"""Rolling CVaR portfolios of CDS (Consiglio, Lotfi and Zenios, 2016)."""

from strategies.cvar.frontier import frontiers
from strategies.cvar.model import CVaROptimiser, Portfolio
from strategies.cvar.strategy import RollingCVaR

__all__ = ["CVaROptimiser", "Portfolio", "RollingCVaR", "frontiers"]
