"""From the bytes of a delimited table or of JSON to blocks of cells."""
