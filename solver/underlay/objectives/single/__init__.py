"""One set of beams for all the time, which no choice of weights can be relied on to give."""
