"""Key bits, their file formats and the data that comes with them."""
