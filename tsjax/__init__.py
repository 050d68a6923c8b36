"""A differentiable state-space engine for economists, in JAX."""
