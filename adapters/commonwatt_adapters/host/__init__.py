"""These modules use the machine: its clock, threads, ports and files."""
