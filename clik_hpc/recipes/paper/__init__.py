"""CLIK-MPS as published: `recipe = "paper"`."""
