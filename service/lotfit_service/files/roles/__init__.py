"""Which column is what: by what the caller named, then by headers, then by cells."""
