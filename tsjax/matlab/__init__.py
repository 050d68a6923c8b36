"""The plain arithmetic in MATLAB text, as model and data files hold it. Nothing is executed.

A statement is parsed by a grammar and computed from a closed set of operations. Whatever else it
does is unknown, and so is every name that it sets.
"""

from tsjax.matlab.mat_file import read_mat
from tsjax.matlab.matrices import NotReal, Unknown
from tsjax.matlab.statements import line_end, statements
from tsjax.matlab.workspace import Workspace

__all__ = ["NotReal", "Unknown", "Workspace", "line_end", "read_mat", "statements"]
