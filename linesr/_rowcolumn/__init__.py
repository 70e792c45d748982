"""The row-column atomic-norm method of Polisano, Condat, Clausel and Perrier (2019)."""
