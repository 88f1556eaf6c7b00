"""From data to a model: ranks, likelihoods, estimators and tests."""
