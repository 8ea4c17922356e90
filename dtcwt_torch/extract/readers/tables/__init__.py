"""Tables: `syntax` finds how one is written, `cells` parses it, and `roles` sorts its columns."""
