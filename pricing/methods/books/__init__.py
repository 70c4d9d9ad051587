"""Many products on one model: a path is simulated once and recorded, and each product then reads its own dates."""
