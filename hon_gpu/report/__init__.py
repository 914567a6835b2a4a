"""The HTML report, the figures and the GIS export."""
