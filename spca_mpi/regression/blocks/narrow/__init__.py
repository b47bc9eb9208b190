"""Dense blocks whose entries take two bits or a byte: genotypes, and small integers."""
