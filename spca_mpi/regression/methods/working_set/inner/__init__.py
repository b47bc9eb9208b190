"""The solvers of the problem on the working set. `problem` says what they are asked, and what they answer."""
