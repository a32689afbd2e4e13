"""The one linear precoder: streams on PRGs, a utility of their rates, and multipliers."""
