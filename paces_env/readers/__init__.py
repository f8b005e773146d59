"""Readers for price files and meter files as people bring them."""
