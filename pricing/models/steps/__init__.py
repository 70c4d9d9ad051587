"""Time steps for the adaptive method: a general one, and better ones for the models that have them.

Each is a function of standard normals alone, so paths with different numbers of steps can share a Brownian motion.
Where a model's forward is known its step keeps that mean exactly, so the forward still serves as a control.
"""
