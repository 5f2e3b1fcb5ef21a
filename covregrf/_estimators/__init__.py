"""The interface that the estimators share."""
