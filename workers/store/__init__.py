"""The job store. Every change to it is one atomic Lua script; keys.py lists what is stored where."""
