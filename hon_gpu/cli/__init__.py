"""The hon-gpu command."""
