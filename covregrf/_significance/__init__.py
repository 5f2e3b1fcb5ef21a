"""The front door of both tests: `significance_test`, its checks and its result."""

# Pickles of format 1 look for the class here.
from covregrf._significance.result import SignificanceResult as SignificanceResult
