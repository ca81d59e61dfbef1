"""The Python interface. Only the names that `clik_hpc` exports are public."""
