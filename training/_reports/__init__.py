"""Tables, figures, pages and the folders that hold them."""
