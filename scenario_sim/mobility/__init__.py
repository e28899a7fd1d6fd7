"""Routes: waypoints, mobility models, streets and traces."""
