"""What a recipe may ask of the pipeline, and what it is told back."""
