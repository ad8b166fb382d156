"""Which species persist, from the invasion rates of each community, and where that changes.

docs/method-invasion.md describes the method. The modules here and in `theorems/` share these terms.

- A *face* is a set of species whose joint absence lasts, written as a whole number with a bit for
  each species. The other species are its *residents*, and form its *community*.
- A *slot* is a face's position among the faces of one point. Slot 0 is the full system.
- A *community run* has a few paths on one face, with the absent species infinitely rare. It
  estimates the *rate* (of growth) of each rare or fading species, and the *level* (the long-run
  mean) of each resident. Its *limit face* is the one that it approaches as residents fade.
- An *attractor* is a community in which the system may stay in the long run. One community may have
  several *stable states*, and is then run from each.
- The *window* is the part of a run after its burn-in.
- A *round* of the *refinement* makes some community runs again, with more work.

"Over (point, state)" gives the axes of an array.
"""
