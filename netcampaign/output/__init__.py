"""What people read about a plan: its `summary`, and the `result_folder` of tables and plots."""
