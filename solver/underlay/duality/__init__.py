"""The dual uplink that every method works on: its points, multipliers and proofs."""
