"""What a run needs of the machine: compiled programs, threads, memory and safe writes."""
