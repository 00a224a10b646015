"""Bytes from the world into chunks: one module per protocol or file format."""
