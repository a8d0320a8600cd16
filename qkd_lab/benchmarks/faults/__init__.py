"""Breaks real daemons, their line, disks and producers at random, and audits every block."""

from qkd_lab.benchmarks.faults.run import LONG_SECONDS, run_faults

__all__ = ["LONG_SECONDS", "run_faults"]
