"""Present a fit to one data set as text, JSON or a plot, or turn it into a study's config."""
