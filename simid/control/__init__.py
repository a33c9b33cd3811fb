"""Control laws: their design from a model, and their step."""
