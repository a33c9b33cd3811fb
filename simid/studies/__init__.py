"""Monte Carlo studies and timing budgets."""
