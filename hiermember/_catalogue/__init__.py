"""Files and tables to arrays with errors and gaps; seeds."""
