"""The working-set method in one process, where a round would cost more in Python than in arithmetic.

A small matrix, or the Gram matrix of a narrow one, is handed to kernels that run whole rounds, and whole paths. The
rounds, the active-set method and the certificate are those of `methods.working_set`. Start at `workspace`.
`squares` and `logistic` each make a round out of the shared `kernels`.
"""
