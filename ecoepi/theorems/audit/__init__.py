"""The audit: search all of a model's parameters and starts for points where its theorems fail.

docs/audit.md describes the method. The modules here share these terms.

- The *box* has a range for everything that the audit varies. A theorem's *region* is the part of
  the box in which its conditions hold.
- A *place* is a point of the box, written as a *share* from 0 to 1 of the way along each range. Its
  *settings* are the values of the ranges there, and its *values* are those of all parameters and
  initial values.
- The *centre* is the study's own values.
- A *margin* says by how much a condition holds, and a *violation score* how near a claim is to
  failing.
- The *screen* gives every point a quick verdict. A point that fails it is a *suspect*, and is
  judged again in full.
"""
