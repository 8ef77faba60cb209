"""Studies: one problem solved over a grid of its parameters, here or on a cluster.

`grid` turns the parameters into jobs and orders them, `solving` does one job by one of the
`strategies`, and `cluster` does them on dask workers. `journal` keeps the finished ones on disk
under their `fingerprints`, and `table` is the result.
"""

from transcribe.studies.running import study
from transcribe.studies.table import Study

__all__ = ["Study", "study"]
