"""The tracker: it predicts each receiver's channel, and follows it with beams."""
