"""Run a graph of operations as machine code, on blocks of points.

1. Cut the graph into *pieces*: trees of arithmetic, and single costly functions (`pieces`).
2. Pieces of one shape share a *routine*, a vector loop over a block that takes its operands' places as data
   (`operations`). The members of a family, and the steps of time, thus add no code to compile.
3. Order the pieces so that few values are held at a time, and write them as a table of instructions (`schedule`).
4. LLVM compiles each routine once in a process (`jit`), and a loop calls them as the table says (`machine`).

Routines are written with `lanes` (vectors), `words` (whole numbers, memory and control flow) and `vector_math`.
`evaluation` applies all this to formulas. Monte Carlo's kernel adds routines of its own, which draw and count.
"""
