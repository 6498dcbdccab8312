"""Monte Carlo integration of the series: integrands, samplers, and the runs that hold them."""
