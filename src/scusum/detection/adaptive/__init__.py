"""Detection of any change from a normal that may move: the engine behind a detector without `post`."""
