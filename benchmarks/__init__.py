"""The measurements of docs/validation.md. A benchmark has `run() -> list[Figure]`, and `make bench` runs them."""
