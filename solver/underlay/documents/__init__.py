"""Requests and results as JSON, for files and for the service."""
