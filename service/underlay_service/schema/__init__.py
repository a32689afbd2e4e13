"""The wire format: JSON bytes to a `Problem`, and a `Solution` to JSON bytes."""
