"""Assignments: a black-box simulation for each student, and marks for the whole class."""

from metadoe.workbench.course._assign import assign
from metadoe.workbench.course._box import BlackBox
from metadoe.workbench.course._grade import grade
from metadoe.workbench.course._marks import Marks

__all__ = ["BlackBox", "Marks", "assign", "grade"]
