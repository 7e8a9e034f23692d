"""`experiment=plants`: detection without `post` on labelled plant and server data, beside control charts."""
