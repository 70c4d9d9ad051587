"""The job store. Every change to it is one atomic Lua script; lua/layout.lua lists the keys."""
