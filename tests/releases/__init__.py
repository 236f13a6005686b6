"""The check that today's code keeps what each release promised: ``python -m tests.releases``."""
