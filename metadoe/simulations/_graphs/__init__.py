"""State graphs: semi-Markov models that are simulated, solved and reduced."""
