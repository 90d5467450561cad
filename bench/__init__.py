"""Benchmarks of Larder beside memcached; `python3 -m bench --help` lists them."""
