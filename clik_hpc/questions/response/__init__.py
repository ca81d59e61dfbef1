"""The steady state's response: two-time correlations, and their spectra."""
