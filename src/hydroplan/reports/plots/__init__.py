"""The plots and further tables of each command's page."""
