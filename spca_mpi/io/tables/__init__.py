"""What a table means, whichever format holds it: its cells, the profiles and schema of its columns, its totals."""
