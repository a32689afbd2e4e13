"""Warm starts: what a solve leaves for the next, and how that one takes it up."""
