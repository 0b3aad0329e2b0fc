"""One module per image format. `ptsolve.readers.image_files` is the door to them."""
