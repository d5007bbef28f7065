"""The bundled network functions. They run inside containers, on the standard library alone."""
