"""Make a model file from equations in LaTeX. Nothing is run, and no other file is opened.

A *display* is one stretch of mathematics in the file. A *script* is a subscript or a superscript. A
*remark* tells the user how something ambiguous was read, and becomes a comment in the model file.
"""
