"""A special path for the weighted sum rate on an ideal radio with exact channels.

There the beams and the downlink powers follow from the uplink in closed form, so a step needs
neither. The general ascent reaches the same rates, but takes 1.3 to 1.9 times as long for `linear`,
and four times as long for `rzf`, which every stopped `dpc` falls back on.
"""
