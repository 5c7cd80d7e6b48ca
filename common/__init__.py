"""What every layer shares: errors, option syntax, plugins and table reading."""
