"""State graphs: semi-Markov models that are simulated, solved and reduced."""

from metadoe.simulations._graphs._graph import StateGraph
