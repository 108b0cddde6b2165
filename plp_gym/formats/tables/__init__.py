"""Users' own tables: from files and frames to columns, and from columns to a log."""
