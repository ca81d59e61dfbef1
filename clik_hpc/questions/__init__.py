"""What can be asked of a long chain. Each question is a folder, over the parts in `common`."""
