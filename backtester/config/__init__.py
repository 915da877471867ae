"""TOML files to backtests."""
