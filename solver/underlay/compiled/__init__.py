"""Whether a solve uses the compiled kernels, and what hands them its arrays."""
