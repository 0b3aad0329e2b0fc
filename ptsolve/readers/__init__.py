"""Users' files: text, tables, images and geometry. One module per format."""
