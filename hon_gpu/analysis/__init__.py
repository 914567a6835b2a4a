"""The paper's whole analysis, from files to tables."""
