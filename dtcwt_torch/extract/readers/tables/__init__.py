"""Tables: `syntax` detects the format, `cells` parses it, and `roles` classifies the columns."""
