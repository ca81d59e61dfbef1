"""Rounds → tasks → the cores that are free."""
