"""Expressions, their derivatives, and the evaluator that runs them."""
