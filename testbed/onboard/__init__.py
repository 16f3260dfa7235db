"""An aircraft with `[base]`, which runs the ground engine itself on another receiver's measurements."""
