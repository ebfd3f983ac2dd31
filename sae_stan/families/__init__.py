"""The model families. Each turns checked tables into Stan data, and Stan's draws into estimates."""
