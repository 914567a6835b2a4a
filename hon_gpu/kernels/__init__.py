"""Compiled graph algorithms: arrays in, arrays out."""
