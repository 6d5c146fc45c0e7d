"""The solver layer: linear and mixed-integer programs in arrays."""
