"""Steps that move each of Stan's draws and keep the posterior. They repeat the priors of the template."""
