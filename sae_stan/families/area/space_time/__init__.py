"""Area-level models over space and time. docs/space-time.md gives the equations.

Everything Gaussian is integrated out (`likelihood`), which leaves two to five parameters. `surrogate` finds where
their posterior lies, and turns the log likelihood there into a polynomial for Stan to sample.
`draws` then corrects for the polynomial's error, and draws all the rest exactly.
"""
