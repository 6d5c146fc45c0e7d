"""Two-stage trees as a first-stage program and families of recourse subproblems."""
