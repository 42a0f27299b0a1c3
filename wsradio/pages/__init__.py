"""HTML: the page server, the monitor's page and the reports, with their charts and templates."""
