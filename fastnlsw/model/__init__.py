"""What users give and get: problems, fields, nonlinearities and states."""
