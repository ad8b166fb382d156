"""From an ensemble to what it shows: summaries, fates, boundaries, verdicts and densities.

docs/method-invasion.md describes the method. The modules here and in `inquiry/` share these terms.

- A *face* is a set of species whose joint absence lasts, written as a whole number with a bit for
  each species. The other species are its *residents*, and form its *community*.
- A *slot* is a face's position among the faces of one point. Slot 0 is the full system.
- An *experiment* is a run of a few paths on one face, with the absent species infinitely rare. It
  estimates the *rate* (of growth) of each rare or fading species, and the *level* (the long-run
  mean) of each resident.
- An *end* is a community in which the system may stay in the long run.
- A species' *home* is the smallest face from which it is absent. It is *homeless* if it is absent
  from none.
- The *window* is the part of a run after its burn-in.

"Over (point, state)" gives the axes of an array.
"""
