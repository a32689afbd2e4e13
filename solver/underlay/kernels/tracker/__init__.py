"""The tracker's real-time path: prediction, and a few steps toward linear beams."""
