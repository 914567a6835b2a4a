"""Layers, likelihood and order."""
