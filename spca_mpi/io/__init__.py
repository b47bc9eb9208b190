"""Files: one reader a format, conversion, results and checkpoints."""
