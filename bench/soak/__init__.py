"""A long run of mixed requests in which every reply is checked."""
