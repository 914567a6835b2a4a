"""Parsers of users' files. They give plain tables, and know nothing of tensors."""
