"""Files that hold named arrays. Nothing is ever unpickled."""
