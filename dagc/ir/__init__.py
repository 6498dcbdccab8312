"""The graph, its invariants, and its file format."""

from dagc.ir.graph import Graph
from dagc.ir.parts import Input, Level, Operand, Partitions, PassRecord

__all__ = ["Graph", "Input", "Level", "Operand", "Partitions", "PassRecord"]
