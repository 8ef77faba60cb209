"""The parts of ``paper_figures.py``: its networks, experiments, drawings and printed findings."""
