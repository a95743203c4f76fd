"""Our results against the paper of Ghanem, Hatefi and Usefi: its tables and its claims."""
