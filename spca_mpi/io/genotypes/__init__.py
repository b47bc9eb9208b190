"""PLINK's files: file sets and their calls, people and their phenotypes, and genetic scores. Start at `loading`."""
