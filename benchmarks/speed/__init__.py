"""`make bench`: mixliu beside its peers and a release, and how it scales."""
