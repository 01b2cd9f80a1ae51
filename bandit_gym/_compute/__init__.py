"""What compiled code is made with: the compiler and its cache, memory layout, vectors, random numbers and threads."""
