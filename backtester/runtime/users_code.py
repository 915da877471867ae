"""Telling a user's own code from installed libraries and from this project."""

import sysconfig
from functools import cache
from pathlib import Path

OWN_PACKAGES = ("accounting", "backtester", "data_feeds", "strategies")
ROOT = Path(__file__).resolve().parents[2]


@cache
def is_library(file: str) -> bool:
    """Whether a source file belongs to Python, to an installed package or to this project."""
    if file.startswith((*_installed_folders(), "<frozen")) or "site-packages" in file or "dist-packages" in file:
        return True
    return any(Path(file).resolve().is_relative_to(ROOT / package) for package in OWN_PACKAGES)


@cache
def _installed_folders() -> set[str]:
    return {sysconfig.get_path(key) for key in ("stdlib", "platstdlib", "purelib", "platlib")}
