"""Instruments turn market data into per-unit arrays for the ledger."""
