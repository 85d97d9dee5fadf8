"""Lazy Dataset-to-Dataset functions. Each module here is one campaign step of that name."""
