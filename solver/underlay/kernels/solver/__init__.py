"""A solve's hot spots. Each does what a numpy function does; `underlay.compiled` pairs them."""
