"""All that touches Redis or RQ."""
