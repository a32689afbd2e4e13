"""A special path for the weighted sum rate on an ideal radio with exact channels.

There the beams and the downlink powers follow from the uplink in closed form, so a step needs
neither. The general ascent reaches the same rates, but takes about twice as long for `linear`,
and six times as long for `rzf`, which every stopped `dpc` falls back on.
"""
