"""What the workflow is made of: settings, jobs, stages and stored results."""
