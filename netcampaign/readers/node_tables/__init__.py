"""Tables with a row for each node. `values` offers `read_groups` and `read_weights`."""
