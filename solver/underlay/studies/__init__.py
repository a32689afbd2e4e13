"""Many draws, solved at each point of a sweep."""
