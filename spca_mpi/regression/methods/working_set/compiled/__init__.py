"""The working-set method in one process, where an iteration would cost more in Python than in arithmetic.

A small matrix, or the Gram matrix of a narrow one, is handed to kernels that run whole iterations, and whole paths.
Screening, selection, the active-set method, the losses and the gap are those of the general iteration. Start at
`workspace`. `squares` and `logistic` each make an iteration out of the steps in `state`.
"""
