"""All that depends on the version or the internals of JAX and XLA.

It takes names from `jax._src.core` that `jax.extend` has too, because importing that loads Pallas.
"""
