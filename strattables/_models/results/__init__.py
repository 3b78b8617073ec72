"""The classes of Results that all models share, and what they derive from their estimates."""
