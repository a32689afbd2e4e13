"""Researchers' files: channels in, results out."""
