"""Rankings, predictions and flows from a model."""
