"""The algorithms. Pass a configured one as `method=` to change its own settings."""

from largeopt.methods.augmented_lagrangian import AugmentedLagrangian, Barrier, Penalty
from largeopt.methods.interior_point import InteriorPoint
from largeopt.methods.predictor_corrector import PredictorCorrector

__all__ = ["AugmentedLagrangian", "Barrier", "InteriorPoint", "Penalty", "PredictorCorrector"]
