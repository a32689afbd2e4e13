"""Precoders that need no dirty-paper coding: every stream hears all the others."""
