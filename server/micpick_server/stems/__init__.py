"""One sound file a person, with the others taken down."""
