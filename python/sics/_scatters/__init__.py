"""Calls to the core for scatter matrices, singly and in pairs."""
