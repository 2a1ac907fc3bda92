"""Loop nests in C, C++ and CUDA. No code is run, and no other file is opened.

`macros` expands the file's own macros, `source` finds the regions and the declarations around them, and `statements`
walks each region. `readings` does that more than once where the file leaves something open.
"""
