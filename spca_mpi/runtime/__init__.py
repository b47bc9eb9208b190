"""What a machine offers: kernel compilation and its cache, threads, cores and memory."""
