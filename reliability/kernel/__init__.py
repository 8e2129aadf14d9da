"""Compile a problem's formulas to one sampling kernel: `program` plans it, `emit` writes its LLVM IR."""
