"""Answers for people and for pandas: as text, as HTML, as rows, and as progress. None of it needs the engine."""
