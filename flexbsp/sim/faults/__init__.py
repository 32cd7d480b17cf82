"""Seeded fault simulation: the real parts, each as a process of its own, in a world that goes wrong."""
