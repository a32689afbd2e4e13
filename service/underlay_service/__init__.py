"""The HTTP service, its workers, its client and its command line."""
