"""Researchers' files: channels in, pictures out."""
