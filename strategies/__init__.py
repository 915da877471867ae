"""Strategies from the literature, and baselines. They use only the API that any strategy has."""
