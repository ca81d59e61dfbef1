"""Sites, operator algebra, symmetries, and terms compiled to an MPO."""
