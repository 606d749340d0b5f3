"""Steepest ascent followed by a central composite design."""

from metadoe.search._textbook._method import TextbookMethod
