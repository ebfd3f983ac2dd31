"""Design-based direct estimates from a complex survey. No model is involved."""
