"""Make a model file from equations in LaTeX. Nothing is run, and only the paper's files are opened.

Every token of a system is understood or refused. `source.py` and `macros.py` give the tokens that
TeX would print, and `displays.py` finds the mathematics among them. `layout.py` takes out the
typesetting, `statements.py` cuts what is left into equations, and `choice.py` gathers the
`blocks.py` of those into systems. `system.py` reads one, with the parser in `grammar.py`, and
`model_text.py` writes it.

A *display* is one stretch of mathematics in the file. A *script* is a subscript or a superscript. A
*remark* tells the user how something ambiguous was read, and becomes a comment in the model file.
"""
