"""Assemble, regularize, refine and judge a Newton system."""
