"""The compiler, its cache, records, threads and the memory limit."""
