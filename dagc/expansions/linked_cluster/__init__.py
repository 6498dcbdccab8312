"""The numerical linked-cluster expansion by sites, which starts from the atom (Rigol, Bryant and Singh,
Phys. Rev. Lett. 97, 187202, 2006). Its terms come from exact diagonalisation, and have no noise."""
