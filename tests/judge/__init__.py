"""An independent judge of paths. It shares no code with ecoepi's parser, algebra or arithmetic."""
