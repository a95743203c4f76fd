"""What people read: summaries, tables, figures, comparisons and pages."""
