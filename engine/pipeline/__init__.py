"""Read, project, mesh, fit, evaluate, write: the one path behind every front end."""
