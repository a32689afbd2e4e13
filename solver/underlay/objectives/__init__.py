"""Fairness and guarantees: they choose weights, and ask the rooms below for rates."""
