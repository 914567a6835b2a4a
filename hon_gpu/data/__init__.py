"""Trips and road networks."""
