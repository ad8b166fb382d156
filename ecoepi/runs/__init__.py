"""What is simulated: ensembles, invasion runs, trajectories and distributions."""
