"""Tests, reliability, blunder search and variance components. Private."""
