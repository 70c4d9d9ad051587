"""What a run measures. Each measure has its say on how far the run goes, and its part in the result."""
