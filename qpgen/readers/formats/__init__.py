"""The file formats of other programs: a reader for each, and the words and matrices that they share."""
