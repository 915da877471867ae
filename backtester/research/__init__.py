"""Studies made of many runs, and tests of their results."""
