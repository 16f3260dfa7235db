"""The ionosphere's gradient between a pair of stations. docs/evaluate.md describes the method."""
